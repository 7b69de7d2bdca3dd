# The admin port is left out on purpose. Prometheus scrapes the pods.
apiVersion: v1
kind: Service
metadata:
  name: weir
spec:
  selector: { app.kubernetes.io/name: weir }
  ports:
    - { name: http, port: 80, targetPort: http }
