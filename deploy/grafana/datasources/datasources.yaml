apiVersion: 1

datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      # The scrape interval, from which Grafana works out the window of each rate.
      timeInterval: 5s
      httpMethod: POST
      exemplarTraceIdDestinations:
        # A dashboard opens for anyone; Explore may ask for a login.
        - name: trace_id
          url: /d/weir-trace?var-trace=$${__value.raw}
          urlDisplayLabel: Open the trace
        - name: trace_id
          datasourceUid: tempo

  - name: Tempo
    uid: tempo
    type: tempo
    access: proxy
    url: http://tempo:3200

  - name: Alertmanager
    uid: alertmanager
    type: alertmanager
    access: proxy
    url: http://alertmanager:9093
    jsonData:
      implementation: prometheus
      handleGrafanaManagedAlerts: false
