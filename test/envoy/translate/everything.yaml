# Every kind of message that the translator reads, each with values that differ from the defaults.
# It is only ever translated and validated, never run. The tests fill in the three PEM variables.
node: { id: one, cluster: edge }
admin:
  address: { socket_address: { address: 127.0.0.1, port_value: 19901 } }
  access_log_path: /dev/null
overload_manager:
  resource_monitors:
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        max_active_downstream_connections: 900
layered_runtime:
  layers:
    - name: fixed
      static_layer:
        canary: { share: { numerator: 25, denominator: TEN_THOUSAND } }
        envoy.resource_limits.listener.plain.connection_limit: 300
static_resources:
  secrets:
    - name: site
      tls_certificate:
        certificate_chain: { environment_variable: TEST_CERT }
        private_key: { environment_variable: TEST_KEY }
  listeners:
    - name: plain
      address: { socket_address: { address: 127.0.0.1, port_value: 18080 } }
      additional_addresses:
        - address: { socket_address: { address: 127.0.0.2, port_value: 18080 } }
      per_connection_buffer_limit_bytes: 65536
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: plain
                codec_type: HTTP1
                use_remote_address: true
                xff_num_trusted_hops: 1
                skip_xff_append: true
                internal_address_config: { cidr_ranges: [{ address_prefix: 10.0.0.0, prefix_len: 8 }] }
                generate_request_id: false
                preserve_external_request_id: true
                always_set_request_id_in_response: true
                server_name: edge
                server_header_transformation: APPEND_IF_ABSENT
                via: 1.1 edge
                normalize_path: true
                merge_slashes: true
                path_with_escaped_slashes_action: REJECT_REQUEST
                max_request_headers_kb: 32
                stream_idle_timeout: 90s
                request_timeout: 20s
                request_headers_timeout: 4s
                common_http_protocol_options:
                  { idle_timeout: 120s, max_headers_count: 50, headers_with_underscores_action: DROP_HEADER }
                http_protocol_options: { accept_http_10: true, default_host_for_http_10: old.test }
                http2_protocol_options:
                  {
                    max_concurrent_streams: 64,
                    initial_stream_window_size: 131072,
                    initial_connection_window_size: 2097152,
                  }
                upgrade_configs: [{ upgrade_type: websocket }]
                tracing:
                  random_sampling: { value: 5 }
                access_log:
                  - name: errors
                    filter: { status_code_filter: { comparison: { op: GE, value: { default_value: 500 } } } }
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.access_loggers.stream.v3.StderrAccessLog
                      log_format: { text_format_source: { inline_string: "%RESPONSE_CODE% ${HOME}\n" } }
                  - name: all
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.access_loggers.file.v3.FileAccessLog
                      path: /dev/zero
                      log_format: { json_format: { status: "%RESPONSE_CODE%" } }
                http_filters:
                  - name: fault
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.fault.v3.HTTPFault
                      delay: { fixed_delay: 0.25s, percentage: { numerator: 3 } }
                      abort: { http_status: 502, percentage: { numerator: 7, denominator: MILLION } }
                      headers: [{ name: x-chaos }]
                      max_active_faults: 9
                  - name: cors
                    typed_config: { "@type": type.googleapis.com/envoy.extensions.filters.http.cors.v3.Cors }
                  - name: limit
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.local_ratelimit.v3.LocalRateLimit
                      stat_prefix: limit
                      status: { code: ServiceUnavailable }
                      token_bucket: { max_tokens: 200, tokens_per_fill: 100, fill_interval: 2s }
                      filter_enabled: { default_value: { numerator: 90 } }
                      filter_enforced: { default_value: { numerator: 80 } }
                      enable_x_ratelimit_headers: DRAFT_VERSION_03
                      always_consume_default_token_bucket: false
                      max_dynamic_descriptors: 500
                      response_headers_to_add: [{ header: { key: x-limited, value: "1" } }]
                      request_headers_to_add_when_not_enforced: [{ header: { key: x-over, value: "1" } }]
                      descriptors:
                        - entries: [{ key: plan, value: free }, { key: tenant }]
                          token_bucket: { max_tokens: 5, fill_interval: 4s }
                  - name: router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                      suppress_envoy_headers: true
                route_config:
                  ignore_port_in_host_matching: true
                  most_specific_header_mutations_wins: true
                  request_headers_to_add:
                    - { header: { key: x-level, value: config }, append_action: OVERWRITE_IF_EXISTS_OR_ADD }
                  response_headers_to_remove: [x-powered-by]
                  virtual_hosts:
                    - name: api
                      domains: [api.test, "*.api.test"]
                      require_tls: EXTERNAL_ONLY
                      include_request_attempt_count: true
                      include_attempt_count_in_response: true
                      rate_limits:
                        - actions:
                            - request_headers: { header_name: x-plan, descriptor_key: plan }
                            - request_headers: { header_name: x-tenant, descriptor_key: tenant }
                      typed_per_filter_config:
                        cors:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.cors.v3.CorsPolicy
                          allow_origin_string_match: [{ suffix: .shop.test, ignore_case: true }]
                          allow_methods: GET, PUT
                          allow_headers: x-tenant
                          expose_headers: x-cost
                          max_age: "600"
                          allow_credentials: true
                          allow_private_network_access: true
                          forward_not_matching_preflights: false
                      retry_policy:
                        retry_on: reset,retriable-status-codes,retriable-headers,unavailable
                        num_retries: 4
                        per_try_timeout: 1.5s
                        retriable_status_codes: [429]
                        retriable_headers: [{ name: x-again, string_match: { exact: please } }]
                        retriable_request_headers: [{ name: ":method", exact_match: GET }]
                        retry_back_off: { base_interval: 0.1s, max_interval: 2s }
                        rate_limited_retry_back_off:
                          { reset_headers: [{ name: x-reset, format: UNIX_TIMESTAMP }], max_interval: 30s }
                        retry_host_predicate:
                          - name: others
                            typed_config:
                              {
                                "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate,
                              }
                      routes:
                        - name: canary
                          match:
                            path_separated_prefix: /orders
                            case_sensitive: false
                            runtime_fraction: { runtime_key: canary.share, default_value: {} }
                            headers:
                              - {
                                  name: x-version,
                                  range_match: { start: 2, end: 5 },
                                  invert_match: true,
                                  treat_missing_header_as_empty: true,
                                }
                            query_parameters: [{ name: debug, string_match: { prefix: deep } }]
                          request_headers_to_add:
                            - {
                                header: { key: x-level, value: "%PROTOCOL%" },
                                append_action: OVERWRITE_IF_EXISTS,
                              }
                          route:
                            weighted_clusters:
                              clusters:
                                - {
                                    name: orders,
                                    weight: 9,
                                    host_rewrite_literal: orders.test,
                                    request_headers_to_remove: [cookie],
                                  }
                                - {
                                    name: secure,
                                    weight: 1,
                                    response_headers_to_add: [{ header: { key: x-canary, value: "1" } }],
                                  }
                            regex_rewrite: { pattern: { regex: "^/orders/(.*)" }, substitution: '/v2/\1' }
                            timeout: 7s
                            idle_timeout: 30s
                            hash_policy: [{ header: { header_name: x-tenant } }]
                            hedge_policy: { hedge_on_per_try_timeout: true }
                            upgrade_configs: [{ upgrade_type: websocket, enabled: false }]
                            request_mirror_policies:
                              - cluster: orders
                                runtime_fraction: { default_value: { numerator: 10 } }
                                disable_shadow_host_suffix_append: true
                                request_headers_mutations: [{ remove: authorization }]
                        - match: { prefix: /static/ }
                          route: { cluster: secure, prefix_rewrite: /, auto_host_rewrite: true }
                          typed_per_filter_config:
                            fault:
                              {
                                "@type": type.googleapis.com/envoy.config.route.v3.FilterConfig,
                                disabled: true,
                              }
                        - match: { safe_regex: { regex: "/old/.*" } }
                          redirect:
                            {
                              scheme_redirect: https,
                              host_redirect: new.test,
                              port_redirect: 8443,
                              path_redirect: /new,
                              strip_query: true,
                              response_code: SEE_OTHER,
                            }
                        - match: { path: /ping }
                          direct_response: { status: 202, body: { inline_bytes: cG9uZw== } }
    - name: tls
      address: { socket_address: { address: 127.0.0.1, port_value: 18443 } }
      listener_filters:
        - name: names
          typed_config:
            { "@type": type.googleapis.com/envoy.extensions.filters.listener.tls_inspector.v3.TlsInspector }
      filter_chains:
        - filter_chain_match: { server_names: [site.test] }
          transport_socket:
            name: tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              require_client_certificate: true
              common_tls_context:
                tls_params:
                  tls_minimum_protocol_version: TLSv1_3
                  cipher_suites: ["[ECDHE-ECDSA-AES128-GCM-SHA256|ECDHE-ECDSA-CHACHA20-POLY1305]"]
                  ecdh_curves: [X25519, P-256]
                tls_certificate_sds_secret_configs: [{ name: site }]
                validation_context: { trusted_ca: { environment_variable: TEST_CA } }
                alpn_protocols: [h2]
          filters:
            - name: manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: tls
                strip_any_host_port: true
                http_filters:
                  - name: health
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.health_check.v3.HealthCheck
                      pass_through_mode: false
                      headers: [{ name: ":path", string_match: { exact: /alive } }]
                  - name: router
                    typed_config:
                      { "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router }
                route_config:
                  virtual_hosts:
                    - name: site
                      domains: ["*"]
                      routes:
                        - match: { prefix: /rpc, grpc: {} }
                          route: { cluster_header: x-service, host_rewrite_header: x-host }
                        - match: { prefix: /older }
                          route: { cluster: rpc, max_grpc_timeout: 40s, grpc_timeout_offset: 0.02s }
                        - match: { prefix: /newer }
                          route:
                            cluster: rpc
                            max_stream_duration:
                              {
                                max_stream_duration: 50s,
                                grpc_timeout_header_max: 45s,
                                grpc_timeout_header_offset: 0.03s,
                              }
    - name: local
      address: { pipe: { path: /run/everything.sock, mode: 432 } }
      filter_chains:
        - filters:
            - name: manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: local
                scheme_header_transformation: { scheme_to_overwrite: https }
                http_filters:
                  - name: buffer
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer
                      max_request_bytes: 4096
                  - name: compressor
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.compressor.v3.Compressor
                      choose_first: true
                      compressor_library:
                        name: brotli
                        typed_config:
                          "@type": type.googleapis.com/envoy.extensions.compression.brotli.compressor.v3.Brotli
                      response_direction_config:
                        common_config: { min_content_length: 100, content_type: [text/csv] }
                        disable_on_etag_header: true
                        remove_accept_encoding_header: true
                        uncompressible_response_codes: [206]
                  - name: router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  virtual_hosts:
                    - name: local
                      domains: [local.test]
                      routes:
                        - match: { prefix: /cart }
                          route:
                            cluster: orders
                            hash_policy: [{ cookie: { name: seat, ttl: 60s, path: /cart } }]
    - name: guarded
      address: { socket_address: { address: 127.0.0.1, port_value: 18099 } }
      filter_chains:
        - filters:
            - name: manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: guarded
                http_filters:
                  - name: jwt
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
                      providers:
                        login:
                          issuer: login.test
                          remote_jwks:
                            http_uri: { uri: "https://login.test/keys", cluster: rpc, timeout: 2s }
                      requirement_map: { strict: { provider_name: login } }
                      rules: [{ match: { prefix: /api }, requirement_name: strict }]
                  - name: opa
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      grpc_service: { google_grpc: { target_uri: "opa.test:9191", stat_prefix: opa } }
                      with_request_body: { max_request_bytes: 100 }
                  - name: sso
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      http_service: { server_uri: { uri: sso.test, cluster: rpc, timeout: 3s } }
                  - name: rbac
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.rbac.v3.RBAC
                      rules:
                        policies:
                          staff:
                            permissions: [{ any: true }]
                            principals:
                              - metadata:
                                  filter: envoy.filters.http.jwt_authn
                                  path: [{ key: staff }]
                                  value: { bool_match: true }
                  - name: router
                    typed_config:
                      { "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router }
                route_config:
                  virtual_hosts:
                    - name: guarded
                      domains: ["*"]
                      routes:
                        - match: { prefix: /own }
                          direct_response: { status: 204 }
                          typed_per_filter_config:
                            jwt:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.PerRouteConfig
                              disabled: true
                            opa:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              check_settings: { disable_request_body_buffering: true }
                            rbac:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.rbac.v3.RBACPerRoute
                              rbac: { matcher: {} }
  clusters:
    - name: orders
      type: STRICT_DNS
      dns_refresh_rate: 20s
      dns_lookup_family: V4_ONLY
      connect_timeout: 0.5s
      lb_policy: RING_HASH
      common_lb_config:
        locality_weighted_lb_config: {}
        healthy_panic_threshold: { value: 30 }
      circuit_breakers:
        thresholds:
          - max_connections: 10
            max_pending_requests: 20
            max_requests: 30
            retry_budget: { budget_percent: { value: 15 }, min_retry_concurrency: 2 }
      health_checks:
        - timeout: 1s
          interval: 3s
          unhealthy_threshold: 4
          healthy_threshold: 5
          http_health_check:
            path: /healthz
            host: orders.test
            method: HEAD
            expected_statuses: [{ start: 200, end: 205 }]
            retriable_statuses: [{ start: 503, end: 504 }]
            request_headers_to_add: [{ header: { key: x-probe, value: "1" } }]
      outlier_detection:
        consecutive_5xx: 3
        enforcing_consecutive_5xx: 90
        consecutive_gateway_failure: 4
        enforcing_consecutive_gateway_failure: 80
        split_external_local_origin_errors: true
        consecutive_local_origin_failure: 6
        success_rate_minimum_hosts: 2
        success_rate_request_volume: 10
        success_rate_stdev_factor: 1500
        enforcing_failure_percentage: 70
        failure_percentage_threshold: 60
        interval: 4s
        base_ejection_time: 8s
        max_ejection_time: 80s
        max_ejection_time_jitter: 1s
        max_ejection_percent: 40
        always_eject_one_host: true
        successful_active_health_check_uneject_host: false
      load_assignment:
        cluster_name: orders
        policy: { overprovisioning_factor: 120 }
        endpoints:
          - locality: { zone: a }
            load_balancing_weight: 3
            lb_endpoints:
              - load_balancing_weight: 2
                endpoint:
                  address: { socket_address: { address: 127.0.0.1, port_value: 18001 } }
                  hostname: first.test
                  health_check_config: { port_value: 18002 }
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 18003 } } }
          - locality: { zone: b }
            load_balancing_weight: 2
            priority: 1
            lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 18004 } } }
    - name: secure
      circuit_breakers: { thresholds: [{ max_retries: 8 }] }
      load_balancing_policy:
        policies:
          - typed_extension_config:
              name: policy
              typed_config:
                {
                  "@type": type.googleapis.com/envoy.extensions.load_balancing_policies.least_request.v3.LeastRequest,
                }
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          common_http_protocol_options: { idle_timeout: 45s }
          explicit_http_config: { http2_protocol_options: {} }
      transport_socket:
        name: tls
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
          sni: secure.test
          common_tls_context:
            validation_context:
              trusted_ca: { environment_variable: TEST_CA }
              match_typed_subject_alt_names: [{ san_type: DNS, matcher: { suffix: .test } }]
      load_assignment:
        cluster_name: secure
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: "::1", port_value: 18005 } } }
    - name: rpc
      round_robin_lb_config:
        slow_start_config:
          slow_start_window: 30s
          min_weight_percent: { value: 20 }
          aggression: { default_value: 2 }
      http2_protocol_options: {}
      load_assignment:
        cluster_name: rpc
        endpoints:
          - lb_endpoints:
              [{ endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 50051 } } } }]
      health_checks:
        - timeout: 1s
          interval: 3s
          unhealthy_threshold: 4
          healthy_threshold: 5
          grpc_health_check:
            service_name: shop.Orders
            authority: rpc.test
            initial_metadata: [{ header: { key: x-probe, value: "2" } }]
