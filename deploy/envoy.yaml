# A sidecar that fails fast, as an Envoy file: weir -c deploy/envoy.yaml
#
# Two 5xx replies in a row eject the backend. Clients then get an instant 503, and after
# 30 s one request probes it. Envoy itself would panic and keep sending: see docs/reference/envoy.md.
admin:
  address:
    socket_address: { address: 127.0.0.1, port_value: 9901 }

static_resources:
  listeners:
    - name: sidecar
      address:
        socket_address: { address: 127.0.0.1, port_value: 10000 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: sidecar
                route_config:
                  virtual_hosts:
                    - name: everything
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          route: { cluster: backend, timeout: 5s }
                http_filters:
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: backend
      type: STRICT_DNS
      dns_lookup_family: V4_ONLY
      connect_timeout: 2s
      load_assignment:
        cluster_name: backend
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: localhost, port_value: 8080 }
      outlier_detection:
        consecutive_5xx: 2
        consecutive_gateway_failure: 2
        enforcing_consecutive_gateway_failure: 100
        enforcing_success_rate: 0
        interval: 10s
        base_ejection_time: 30s
        max_ejection_percent: 100
