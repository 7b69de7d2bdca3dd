apiVersion: 1

providers:
  - name: weir
    type: file
    folder: weir
    allowUiUpdates: false
    # At 10 or less Grafana relies on file events, which a mount may lose.
    updateIntervalSeconds: 30
    options:
      path: /etc/grafana/dashboards
