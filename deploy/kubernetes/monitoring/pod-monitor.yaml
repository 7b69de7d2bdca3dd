apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: weir
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: weir }
  # Makes the job `weir`, which WeirGatewayDown looks for.
  jobLabel: app.kubernetes.io/name
  podMetricsEndpoints:
    # The rules' shortest window is 1m, and needs four scrapes.
    - { port: admin, path: /metrics, interval: 15s }
