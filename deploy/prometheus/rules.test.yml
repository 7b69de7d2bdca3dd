# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 15s

tests:
  - name: the first ejection, over between two scrapes, fires once for all replicas and then resolves
    interval: 15s
    input_series:
      - series: weir_ejections_total{job="weir", instance="a", upstream="app", host="10.0.0.1:80", reason="consecutive_5xx"}
        values: 0x7 1x20
      - series: weir_ejections_total{job="weir", instance="b", upstream="app", host="10.0.0.1:80", reason="consecutive_5xx"}
        values: 0x7 1x20
      - series: weir_host_ejected{job="weir", instance="a", upstream="app", host="10.0.0.1:80"}
        values: 0x28
    alert_rule_test:
      - { alertname: WeirHostEjected, eval_time: 1m45s, exp_alerts: [] }
      - alertname: WeirHostEjected
        eval_time: 2m
        exp_alerts: &ejected
          - exp_labels: { severity: warning, job: weir, upstream: app, host: "10.0.0.1:80" }
            exp_annotations:
              summary: Host 10.0.0.1:80 of app was ejected
              description: "Reason: consecutive_5xx."
              dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream=app&var-host=10.0.0.1%3A80
              console_url: http://localhost:9901/#host=app/10.0.0.1%3A80
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=1
      - { alertname: WeirHostEjected, eval_time: 3m15s, exp_alerts: [] }

  - name: an ejection before the first scrape fires, and a gap in the scrapes does not bring it back
    interval: 15s
    input_series:
      - series: weir_ejections_total{job="weir", instance="a", upstream="app", host="10.0.0.1:80", reason="consecutive_5xx"}
        values: _x4 1x11 stale _x23 1x8
    alert_rule_test:
      - { alertname: WeirHostEjected, eval_time: 1m, exp_alerts: *ejected }
      - { alertname: WeirHostEjected, eval_time: 2m30s, exp_alerts: [] }
      - { alertname: WeirHostEjected, eval_time: 10m15s, exp_alerts: [] }

  - name: an ejection during a gap in the scrapes fires when they return
    interval: 15s
    input_series:
      - series: weir_ejections_total{job="weir", instance="a", upstream="app", host="10.0.0.1:80", reason="consecutive_5xx"}
        values: 0x3 stale _x7 1x12
    alert_rule_test:
      - { alertname: WeirHostEjected, eval_time: 3m, exp_alerts: *ejected }
      - { alertname: WeirHostEjected, eval_time: 4m15s, exp_alerts: [] }

  - name: a long ejection keeps firing, with its reason, and a restart is no ejection
    interval: 15s
    input_series:
      - series: weir_ejections_total{job="weir", instance="a", upstream="app", host="10.0.0.1:80", reason="consecutive_5xx"}
        values: 0x3 1x19 0x8
      - series: weir_host_ejected{job="weir", instance="a", upstream="app", host="10.0.0.1:80"}
        values: 0x3 1x19 0x8
    alert_rule_test:
      - { alertname: WeirHostEjected, eval_time: 5m30s, exp_alerts: *ejected }
      - { alertname: WeirHostEjected, eval_time: 6m15s, exp_alerts: [] }

  - name: a dead host's reason does not read as 5xx
    interval: 15s
    input_series:
      - series: weir_ejections_total{job="weir", instance="a", upstream="app", host="10.0.0.1:80", reason="consecutive_5xx"}
        values: 0x3 1x8
      - series: weir_host_ejection_cause{job="weir", instance="a", upstream="app", host="10.0.0.1:80", cause="connect_failure"}
        values: _x4 1x8
    alert_rule_test:
      - alertname: WeirHostEjected
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, upstream: app, host: "10.0.0.1:80" }
            exp_annotations:
              summary: Host 10.0.0.1:80 of app was ejected
              description: "Reason: connect_failure."
              dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream=app&var-host=10.0.0.1%3A80
              console_url: http://localhost:9901/#host=app/10.0.0.1%3A80
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=1

  - name: a host that one replica of two finds slow
    interval: 15s
    input_series:
      - {
          series: 'weir_host_slow{job="weir", instance="a", upstream="app", host="h:80"}',
          values: 0x3 1x3 0x8,
        }
      - { series: 'weir_host_slow{job="weir", instance="b", upstream="app", host="h:80"}', values: 0x16 }
    alert_rule_test:
      - { alertname: WeirHostSlow, eval_time: 45s, exp_alerts: [] }
      - alertname: WeirHostSlow
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, upstream: app, host: "h:80" }
            exp_annotations:
              summary: Host h:80 of app is far slower than its peers
              description: It takes several times as long as they do for the same endpoints.
              dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream=app
              console_url: http://localhost:9901/#host=app/h%3A80
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=17
      - { alertname: WeirHostSlow, eval_time: 3m, exp_alerts: [] }

  - name: an endpoint that is out between two scrapes, and later for long
    interval: 15s
    input_series:
      - series: weir_endpoint_ejections_total{job="weir", instance="a", upstream="app", route="main", method="GET", endpoint="/a/{id}"}
        values: _x4 1x11 2x20
      - series: weir_endpoint_ejected{job="weir", instance="a", upstream="app", route="main", method="GET", endpoint="/a/{id}"}
        values: _x4 0x11 1x11 0x8
    alert_rule_test:
      - { alertname: WeirEndpointEjected, eval_time: 45s, exp_alerts: [] }
      - alertname: WeirEndpointEjected
        eval_time: 1m
        exp_alerts: &endpoint_out
          - exp_labels:
              { severity: warning, job: weir, upstream: app, route: main, method: GET, endpoint: "/a/{id}" }
            exp_annotations:
              summary: GET /a/{id} of app keeps failing
              description: Its requests are refused until a probe succeeds. Other endpoints are served.
              dashboard_url: http://localhost:3000/d/weir-route?var-route=main&var-endpoint=%2Fa%2F%7Bid%7D
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=18
      - { alertname: WeirEndpointEjected, eval_time: 3m, exp_alerts: [] }
      - { alertname: WeirEndpointEjected, eval_time: 6m30s, exp_alerts: *endpoint_out }
      - { alertname: WeirEndpointEjected, eval_time: 7m15s, exp_alerts: [] }

  - name: every host out on one replica of two
    interval: 15s
    input_series:
      - { series: 'weir_upstream_hosts{job="weir", instance="a", upstream="app"}', values: 2x20 }
      - { series: 'weir_upstream_hosts{job="weir", instance="b", upstream="app"}', values: 2x20 }
      - {
          series: 'weir_upstream_hosts_available{job="weir", instance="a", upstream="app"}',
          values: 1x3 0x3 2x12,
        }
      - { series: 'weir_upstream_hosts_available{job="weir", instance="b", upstream="app"}', values: 2x20 }
    alert_rule_test:
      - { alertname: WeirAllHostsOut, eval_time: 45s, exp_alerts: [] }
      - alertname: WeirAllHostsOut
        eval_time: 1m
        exp_alerts: &all_out
          - exp_labels: { severity: critical, job: weir, upstream: app }
            exp_annotations:
              summary: Every host of app is out
              description: "Requests fail at once or fall back. Replicas affected: 1."
              dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream=app
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=2
      - { alertname: WeirAllHostsOut, eval_time: 2m45s, exp_alerts: *all_out }
      - { alertname: WeirAllHostsOut, eval_time: 3m15s, exp_alerts: [] }

  - name: a drained host raises no alert, whatever it did before
    interval: 15s
    input_series:
      - { series: 'weir_upstream_hosts{job="weir", instance="a", upstream="app"}', values: 1x40 }
      - {
          series: 'weir_upstream_hosts_available{job="weir", instance="a", upstream="app"}',
          values: 1x7 0x32,
        }
      - {
          series: 'weir_host_state{job="weir", instance="a", upstream="app", host="h:80"}',
          values: 0x7 -1x32,
        }
      - { series: 'weir_host_slow{job="weir", instance="a", upstream="app", host="h:80"}', values: 1x7 0x32 }
      - series: weir_ejections_total{job="weir", instance="a", upstream="app", host="h:80", reason="slow"}
        values: 0+1x7 7x32
      - series: weir_ejections_blocked_total{job="weir", instance="a", upstream="app", host="h:80"}
        values: 0+1x7 7x32
    promql_expr_test:
      - expr: count(ALERTS{host="h:80"})
        eval_time: 1m45s
        exp_samples: [{ labels: "{}", value: 4 }]
      - { expr: 'ALERTS{upstream="app"}', eval_time: 2m15s, exp_samples: [] }

  - name: a name gets a minute to resolve
    interval: 15s
    input_series:
      - { series: 'weir_upstream_hosts{job="weir", instance="a", upstream="app"}', values: 0x8 }
      - { series: 'weir_upstream_hosts_available{job="weir", instance="a", upstream="app"}', values: 0x8 }
    alert_rule_test:
      - { alertname: WeirAllHostsOut, eval_time: 45s, exp_alerts: [] }
      - { alertname: WeirAllHostsOut, eval_time: 1m15s, exp_alerts: *all_out }

  - name: a new replica's first health checks do not page, but its ejecting every host does
    interval: 15s
    input_series:
      - { series: 'weir_upstream_hosts{job="weir", instance="a", upstream="app"}', values: 1x3 }
      - { series: 'weir_upstream_hosts_available{job="weir", instance="a", upstream="app"}', values: 0 1 0 0 }
      - {
          series: 'weir_host_ejected{job="weir", instance="a", upstream="app", host="h:80"}',
          values: 0 0 1 1,
        }
      - { series: 'weir_upstream_serves_clients{job="weir", instance="a", upstream="app"}', values: 1x3 }
    alert_rule_test:
      - { alertname: WeirAllHostsOut, eval_time: 15s, exp_alerts: [] }
      - { alertname: WeirAllHostsOut, eval_time: 30s, exp_alerts: *all_out }

  - name: an upstream that only gets copies does not page
    interval: 15s
    input_series:
      - { series: 'weir_upstream_hosts{job="weir", instance="a", upstream="next"}', values: 1x8 }
      - { series: 'weir_upstream_hosts_available{job="weir", instance="a", upstream="next"}', values: 0x8 }
      - { series: 'weir_upstream_serves_clients{job="weir", instance="a", upstream="next"}', values: 0x8 }
    alert_rule_test:
      - { alertname: WeirAllHostsOut, eval_time: 2m, exp_alerts: [] }

  - name: three ejections are flapping, but failed probes and replicas do not add up to it
    interval: 1m
    input_series:
      - series: weir_ejections_total{job="weir", instance="a", upstream="app", host="h:80", reason="consecutive_5xx"}
        values: 0x15 1x2 2x2 3x5
      - series: weir_ejections_total{job="weir", instance="b", upstream="app", host="h:80", reason="consecutive_5xx"}
        values: 0x15 1x2 2x8
      - series: weir_ejections_total{job="weir", instance="a", upstream="app", host="h:80", reason="probe_failed"}
        values: 0+1x27
    alert_rule_test:
      - { alertname: WeirHostFlapping, eval_time: 21m, exp_alerts: [] }
      - alertname: WeirHostFlapping
        eval_time: 22m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, upstream: app, host: "h:80" }
            exp_annotations:
              summary: Host h:80 of app keeps returning and failing
              description: It was ejected 3 times in 15 minutes.
              dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream=app&var-host=h%3A80
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=3

  - name: a blocked ejection
    interval: 1m
    input_series:
      - {
          series: 'weir_ejections_blocked_total{job="weir", instance="a", upstream="app", host="h:80"}',
          values: 0x5 1x10,
        }
    alert_rule_test:
      - { alertname: WeirEjectionBlocked, eval_time: 5m, exp_alerts: [] }
      - alertname: WeirEjectionBlocked
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, upstream: app, host: "h:80" }
            exp_annotations:
              summary: Host h:80 of app is failing and still gets requests
              description: max_ejection_percent does not allow it to be ejected.
              dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream=app
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=4
      - { alertname: WeirEjectionBlocked, eval_time: 12m, exp_alerts: [] }

  - name: 5% failing pages at once, 1% warns later, and neither 0.1% nor one stray failure alerts
    interval: 1m
    input_series:
      - { series: 'weir_requests_total{job="weir", route="fast"}', values: 0+1000x60 }
      - { series: 'weir_request_failures_total{job="weir", route="fast"}', values: 0+50x5 250x54 }
      - { series: 'weir_requests_total{job="weir", route="slow"}', values: 0+1000x60 }
      - { series: 'weir_request_failures_total{job="weir", route="slow"}', values: 0+10x60 }
      - { series: 'weir_requests_total{job="weir", route="within"}', values: 0+1000x60 }
      - { series: 'weir_request_failures_total{job="weir", route="within"}', values: 0+1x60 }
      - { series: 'weir_requests_total{job="weir", route="quiet"}', values: 0+1x60 }
      - { series: 'weir_request_failures_total{job="weir", route="quiet"}', values: 0 1x59 }
    alert_rule_test:
      - alertname: WeirErrorBudgetBurn
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: weir, route: fast }
            exp_annotations:
              summary: Route fast is spending its error budget fast
              description: 5% of requests failed in the last 5 minutes.
              dashboard_url: http://localhost:3000/d/weir-overview?var-route=fast
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=5
      - { alertname: WeirErrorBudgetBurn, eval_time: 11m, exp_alerts: [] }
      - alertname: WeirErrorBudgetBurn
        eval_time: 45m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, route: slow }
            exp_annotations:
              summary: Route slow is spending its error budget steadily
              description: 1% of requests failed in the last 30 minutes.
              dashboard_url: http://localhost:3000/d/weir-overview?var-route=slow
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=5

  - name: a retry budget that stays spent, but not one spent for a moment
    interval: 15s
    input_series:
      - {
          series: 'weir_retries_total{job="weir", upstream="app", result="budget_spent"}',
          values: 0 30x19 30+30x16,
        }
      - { series: 'weir_retries_total{job="weir", upstream="app", result="retried"}', values: 0+30x37 }
    alert_rule_test:
      - { alertname: WeirRetryBudgetSpent, eval_time: 2m30s, exp_alerts: [] }
      - alertname: WeirRetryBudgetSpent
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, upstream: app }
            exp_annotations:
              summary: The retry budget of app is spent
              description: 2 failures a second are not retried.
              dashboard_url: http://localhost:3000/d/weir-retries?var-upstream=app
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=6

  - name: a surge of 429s, but not a small share, a trickle or a dry run
    interval: 1m
    input_series:
      - {
          series: 'weir_rate_limit_decisions_total{job="weir", route="api", limit="ip", result="admitted"}',
          values: 0+900x10,
        }
      - {
          series: 'weir_rate_limit_decisions_total{job="weir", route="api", limit="ip", result="refused"}',
          values: 0+300x10,
        }
      - {
          series: 'weir_rate_limit_decisions_total{job="weir", route="busy", limit="ip", result="admitted"}',
          values: 0+9000x10,
        }
      - {
          series: 'weir_rate_limit_decisions_total{job="weir", route="busy", limit="ip", result="refused"}',
          values: 0+300x10,
        }
      - {
          series: 'weir_rate_limit_decisions_total{job="weir", route="idle", limit="ip", result="refused"}',
          values: 0+5x10,
        }
      - {
          series: 'weir_rate_limit_decisions_total{job="weir", route="dry", limit="ip", result="would_refuse"}',
          values: 0+900x10,
        }
    alert_rule_test:
      - { alertname: WeirRateLimitSurge, eval_time: 5m, exp_alerts: [] }
      - alertname: WeirRateLimitSurge
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, route: api, limit: ip }
            exp_annotations:
              summary: Limit ip of route api is refusing many requests
              description: 25% of requests get a 429.
              dashboard_url: http://localhost:3000/d/weir-retries?var-route=api
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=7

  - name: fallbacks that hide an outage from the error budget, but not occasional ones
    interval: 15s
    input_series:
      - { series: 'weir_requests_total{job="weir", route="api"}', values: 0+100x20 }
      - { series: 'weir_request_failures_total{job="weir", route="api"}', values: 0x20 }
      - { series: 'weir_fallbacks_total{job="weir", route="api", source="cache"}', values: 0+60x20 }
      - { series: 'weir_fallbacks_total{job="weir", route="api", source="respond"}', values: 0+40x20 }
      - { series: 'weir_requests_total{job="weir", route="well"}', values: 0+100x20 }
      - { series: 'weir_fallbacks_total{job="weir", route="well", source="cache"}', values: 0+1x20 }
    alert_rule_test:
      - { alertname: WeirFallbackMaskingOutage, eval_time: 2m, exp_alerts: [] }
      - { alertname: WeirErrorBudgetBurn, eval_time: 4m, exp_alerts: [] }
      - alertname: WeirFallbackMaskingOutage
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, route: api }
            exp_annotations:
              summary: Route api is living on its fallbacks
              description: 100% of replies stand in for a failure.
              dashboard_url: http://localhost:3000/d/weir-retries?var-route=api
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=8

  - name: one replica gets no token, and the other fails once and then gets one
    interval: 15s
    input_series:
      - {
          series: 'weir_token_fetches_total{job="weir", instance="a", upstream="app", result="failed"}',
          values: 0+1x24,
        }
      - {
          series: 'weir_token_fetches_total{job="weir", instance="a", upstream="app", result="ok"}',
          values: 1x19 2x4,
        }
      - {
          series: 'weir_token_fetches_total{job="weir", instance="b", upstream="app", result="failed"}',
          values: 0 1x23,
        }
      - {
          series: 'weir_token_fetches_total{job="weir", instance="b", upstream="app", result="ok"}',
          values: 0x1 1x22,
        }
    alert_rule_test:
      - { alertname: WeirTokenFailing, eval_time: 2m, exp_alerts: [] }
      - alertname: WeirTokenFailing
        eval_time: 2m15s
        exp_alerts:
          - exp_labels: { severity: critical, job: weir, upstream: app }
            exp_annotations:
              summary: weir cannot get a token for app
              description: "Requests get a 502 once the last token expires. Replicas affected: 1."
              dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream=app
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=9
      - { alertname: WeirTokenFailing, eval_time: 5m15s, exp_alerts: [] }

  - name: staging differs, but not under 1%, nor on too few comparisons
    interval: 1m
    input_series:
      - { series: 'weir_mirror_comparisons_total{job="weir", route="api", result="match"}', values: 0+90x15 }
      - {
          series: 'weir_mirror_comparisons_total{job="weir", route="api", result="mismatch"}',
          values: 0+10x15,
        }
      - {
          series: 'weir_mirror_comparisons_total{job="weir", route="api", result="skipped"}',
          values: 0+5000x15,
        }
      - {
          series: 'weir_mirror_comparisons_total{job="weir", route="close", result="match"}',
          values: 0+999x15,
        }
      - {
          series: 'weir_mirror_comparisons_total{job="weir", route="close", result="mismatch"}',
          values: 0+1x15,
        }
      - {
          series: 'weir_mirror_comparisons_total{job="weir", route="rare", result="mismatch"}',
          values: 0+5x15,
        }
    alert_rule_test:
      - { alertname: WeirStagingDiverging, eval_time: 2m, exp_alerts: [] }
      - alertname: WeirStagingDiverging
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: info, job: weir, route: api }
            exp_annotations:
              summary: Staging answers route api differently from production
              description: 10% of replies differ. `weir diff` names the fields.
              dashboard_url: http://localhost:3000/d/weir-mirror?var-route=api
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=10

  - name: dropped copies, but not copies that staging fails
    interval: 1m
    input_series:
      - {
          series: 'weir_mirror_copies_total{job="weir", route="api", upstream="next", result="failed"}',
          values: 0+80x20,
        }
      - {
          series: 'weir_mirror_copies_total{job="weir", route="api", upstream="next", result="dropped_busy"}',
          values: 0x9 0+20x10,
        }
    alert_rule_test:
      - { alertname: WeirMirrorCopiesDropped, eval_time: 10m, exp_alerts: [] }
      - alertname: WeirMirrorCopiesDropped
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: info, job: weir, route: api, upstream: next }
            exp_annotations:
              summary: Copies of route api do not reach next
              description: 20% of copies are dropped.
              dashboard_url: http://localhost:3000/d/weir-mirror?var-route=api
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=11

  - name: a gateway misses one scrape, then stops answering, then leaves service discovery
    interval: 15s
    input_series:
      - { series: 'up{job="weir", instance="a"}', values: 1 0 1x5 0x7 stale }
    alert_rule_test:
      - { alertname: WeirGatewayDown, eval_time: 1m30s, exp_alerts: [] }
      - alertname: WeirGatewayDown
        eval_time: 3m15s
        exp_alerts:
          - exp_labels: { severity: critical, job: weir, instance: a }
            exp_annotations:
              summary: Gateway a does not answer
              description: Prometheus has had no metrics from it for a minute, so its other alerts cannot fire.
              dashboard_url: http://localhost:3000/d/weir-gateway
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=12
      - alertname: WeirGatewayDown
        eval_time: 5m15s
        exp_alerts:
          - exp_labels: { severity: critical, job: weir }
            exp_annotations:
              summary: No gateway is running
              description: Prometheus has had no metrics from it for a minute, so its other alerts cannot fire.
              dashboard_url: http://localhost:3000/d/weir-gateway
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=12

  - name: a config and a store that are bad for a moment, and then for long
    interval: 15s
    input_series:
      - { series: 'weir_config_last_reload_successful{job="weir", instance="a"}', values: 1 0 0 1x4 0x8 }
      - { series: 'weir_config_last_reload_successful{job="weir", instance="b"}', values: 1x16 }
      - { series: 'weir_limit_store_up{job="weir", instance="a"}', values: 1 0 0 1x4 0x8 }
      - { series: 'weir_limit_store_up{job="weir", instance="b"}', values: 1x7 0x8 }
    alert_rule_test:
      - { alertname: WeirConfigReloadFailed, eval_time: 30s, exp_alerts: [] }
      - { alertname: WeirLimitStoreDown, eval_time: 30s, exp_alerts: [] }
      - alertname: WeirConfigReloadFailed
        eval_time: 3m15s
        exp_alerts:
          - exp_labels: { severity: warning, job: weir }
            exp_annotations:
              summary: weir rejected its new config
              description: "The old one keeps running, and a restart would fail. Replicas affected: 1."
              dashboard_url: http://localhost:3000/d/weir-gateway
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=13
      - alertname: WeirLimitStoreDown
        eval_time: 3m15s
        exp_alerts:
          - exp_labels: { severity: warning, job: weir }
            exp_annotations:
              summary: The store of shared limits does not answer
              description: "Each replica admits a whole limit by itself. Replicas affected: 2."
              dashboard_url: http://localhost:3000/d/weir-retries
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=14

  - name: a certificate with a day left is renewed for 30
    interval: 1m
    input_series:
      - {
          series: 'weir_certificate_expiry_timestamp_seconds{job="weir", listener="https"}',
          values: 87600x20 2592000x20,
        }
    alert_rule_test:
      - alertname: WeirCertificateExpiring
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, listener: https }
            exp_annotations:
              summary: A certificate of listener https is running out
              description: "Time left: 1d 0h 0m 0s."
              dashboard_url: http://localhost:3000/d/weir-gateway
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=15
      - { alertname: WeirCertificateExpiring, eval_time: 40m, exp_alerts: [] }

  - name: a replica sheds for a moment, and then for long
    interval: 15s
    input_series:
      - { series: 'weir_requests_shed_total{job="weir", instance="a"}', values: 0 0 300x14 300+150x20 }
    alert_rule_test:
      - { alertname: WeirOverloaded, eval_time: 1m, exp_alerts: [] }
      - { alertname: WeirOverloaded, eval_time: 3m, exp_alerts: [] }
      - alertname: WeirOverloaded
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir }
            exp_annotations:
              summary: weir cannot keep up, and is shedding requests
              description: 10 requests a second get a 503 without reaching a host.
              dashboard_url: http://localhost:3000/d/weir-gateway
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=16

  - name: each route's own objective decides what burns its error budget, however lax it is
    interval: 1m
    input_series:
      - { series: 'weir_requests_total{job="weir", route="strict"}', values: 0+1000x10 }
      - { series: 'weir_request_failures_total{job="weir", route="strict"}', values: 0+2x10 }
      - { series: 'weir_objective_success_ratio{job="weir", route="strict"}', values: 0.9999x10 }
      - { series: 'weir_requests_total{job="weir", route="usual"}', values: 0+1000x10 }
      - { series: 'weir_request_failures_total{job="weir", route="usual"}', values: 0+2x10 }
      - { series: 'weir_requests_total{job="weir", route="lenient"}', values: 0+1000x10 }
      - { series: 'weir_request_failures_total{job="weir", route="lenient"}', values: 0+100x10 }
      - { series: 'weir_objective_success_ratio{job="weir", route="lenient"}', values: 0.99x10 }
      - { series: 'weir_requests_total{job="weir", route="lax"}', values: 0+1000x10 }
      - { series: 'weir_request_failures_total{job="weir", route="lax"}', values: 0+1000x10 }
      - { series: 'weir_objective_success_ratio{job="weir", route="lax"}', values: 0.8x10 }
    alert_rule_test:
      - alertname: WeirErrorBudgetBurn
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: weir, route: strict }
            exp_annotations:
              summary: Route strict is spending its error budget fast
              description: 0.2% of requests failed in the last 5 minutes.
              dashboard_url: http://localhost:3000/d/weir-overview?var-route=strict
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=5
          - exp_labels: { severity: critical, job: weir, route: lax }
            exp_annotations:
              summary: Route lax is spending its error budget fast
              description: 100% of requests failed in the last 5 minutes.
              dashboard_url: http://localhost:3000/d/weir-overview?var-route=lax
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=5

  - name: slow requests burn a latency budget fast or steadily, but not within it or when few, and it resolves
    interval: 1m
    input_series:
      - { series: 'weir_requests_total{job="weir", route="fast"}', values: 0+1000x30 }
      - { series: 'weir_slow_requests_total{job="weir", route="fast"}', values: 0+200x7 1400x22 }
      - { series: 'weir_objective_latency_ratio{job="weir", route="fast"}', values: 0.99x30 }
      - { series: 'weir_requests_total{job="weir", route="steady"}', values: 0+1000x30 }
      - { series: 'weir_slow_requests_total{job="weir", route="steady"}', values: 0+70x30 }
      - { series: 'weir_objective_latency_ratio{job="weir", route="steady"}', values: 0.99x30 }
      - { series: 'weir_requests_total{job="weir", route="lenient"}', values: 0+1000x30 }
      - { series: 'weir_slow_requests_total{job="weir", route="lenient"}', values: 0+200x30 }
      - { series: 'weir_objective_latency_ratio{job="weir", route="lenient"}', values: 0.95x30 }
      - { series: 'weir_requests_total{job="weir", route="quiet"}', values: 0+1x30 }
      - { series: 'weir_slow_requests_total{job="weir", route="quiet"}', values: 0x3 1 2 3x25 }
      - { series: 'weir_objective_latency_ratio{job="weir", route="quiet"}', values: 0.99x30 }
    alert_rule_test:
      - { alertname: WeirLatencyBudgetBurn, eval_time: 2m, exp_alerts: [] }
      - alertname: WeirLatencyBudgetBurn
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, job: weir, route: fast }
            exp_annotations:
              summary: Route fast is spending its latency budget fast
              description: "20% of requests were slower than the objective in the last 5 minutes."
              dashboard_url: http://localhost:3000/d/weir-route?var-route=fast
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=19
      - alertname: WeirLatencyBudgetBurn
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, route: steady }
            exp_annotations:
              summary: Route steady is spending its latency budget steadily
              description: "7% of requests were slower than the objective in the last 30 minutes."
              dashboard_url: http://localhost:3000/d/weir-route?var-route=steady
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=19

  - name: a route quotes its own suspects and those of its upstream, once for all replicas, and stays the same alert
    interval: 15s
    input_series:
      - series: 'weir_fallbacks_total{job="weir", route="orders"}'
        values: 0+15x32
      - series: 'weir_requests_total{job="weir", route="orders"}'
        values: 0+15x32
      - series: 'weir_route_upstream_info{job="weir", route="orders", upstream="app"}'
        values: 1x32
      - series: 'weir_fallbacks_total{job="weir", route="search"}'
        values: 0+15x32
      - series: 'weir_requests_total{job="weir", route="search"}'
        values: 0+15x32
      - series: 'weir_route_upstream_info{job="weir", route="search", upstream="index"}'
        values: 1x32
      - series: 'weir_host_state{job="weir", upstream="app", host="10.0.0.1:80"}'
        values: 0x32
      - series: 'weir_finding{job="weir", instance="a", route="orders", kind="endpoint", suspect="GET /orders/{id}"}'
        values: _x14 1x2 stale
      - series: 'weir_finding{job="weir", instance="b", route="orders", kind="endpoint", suspect="GET /orders/{id}"}'
        values: _x14 1x2 stale
      - series: 'weir_finding{job="weir", instance="a", kind="host", suspect="10.0.0.1:80"}'
        values: _x14 1x2 stale
      - series: 'weir_finding{job="weir", instance="a", route="search", kind="staging", suspect="$.total"}'
        values: 1x32
      - series: 'weir_finding{job="weir", instance="a", kind="change", suspect="admin"}'
        values: _x22 1x2 stale
    alert_rule_test:
      - alertname: WeirFallbackMaskingOutage
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, route: orders }
            exp_annotations:
              summary: Route orders is living on its fallbacks
              description: "100% of replies stand in for a failure. Suspect: host 10.0.0.1:80. Suspect: endpoint GET /orders/{id}."
              dashboard_url: http://localhost:3000/d/weir-retries?var-route=orders
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=8
          - exp_labels: { severity: warning, job: weir, route: search }
            exp_annotations:
              summary: Route search is living on its fallbacks
              description: "100% of replies stand in for a failure."
              dashboard_url: http://localhost:3000/d/weir-retries?var-route=search
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=8
      - alertname: WeirFallbackMaskingOutage
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, route: orders }
            exp_annotations:
              summary: Route orders is living on its fallbacks
              description: "100% of replies stand in for a failure. Suspect: change admin."
              dashboard_url: http://localhost:3000/d/weir-retries?var-route=orders
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=8
          - exp_labels: { severity: warning, job: weir, route: search }
            exp_annotations:
              summary: Route search is living on its fallbacks
              description: "100% of replies stand in for a failure. Suspect: change admin."
              dashboard_url: http://localhost:3000/d/weir-retries?var-route=search
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=8
      - alertname: WeirFallbackMaskingOutage
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, route: orders }
            exp_annotations:
              summary: Route orders is living on its fallbacks
              description: "100% of replies stand in for a failure."
              dashboard_url: http://localhost:3000/d/weir-retries?var-route=orders
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=8
          - exp_labels: { severity: warning, job: weir, route: search }
            exp_annotations:
              summary: Route search is living on its fallbacks
              description: "100% of replies stand in for a failure."
              dashboard_url: http://localhost:3000/d/weir-retries?var-route=search
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=8

  - name: an upstream quotes the change on one of its routes, and its hosts' alerts do not blame each other
    interval: 15s
    input_series:
      - series: 'weir_retries_total{job="weir", upstream="app", result="budget_spent"}'
        values: 0+30x16
      - series: 'weir_host_ejected{job="weir", upstream="app", host="a:80"}'
        values: 1x16
      - series: 'weir_host_state{job="weir", upstream="app", host="b:80"}'
        values: 2x16
      - series: 'weir_route_upstream_info{job="weir", route="orders", upstream="app"}'
        values: 1x16
      - series: 'weir_finding{job="weir", instance="a", route="orders", kind="change", suspect="routes.orders.timeout"}'
        values: 1x16
      - series: 'weir_finding{job="weir", instance="a", route="orders", kind="host", suspect="b:80"}'
        values: 1x16
      - series: 'weir_finding{job="weir", instance="a", route="search", kind="caller", suspect="batch"}'
        values: 1x16
      - series: 'weir_finding{job="weir", instance="a", kind="upstream", suspect="index"}'
        values: 1x16
    alert_rule_test:
      - alertname: WeirRetryBudgetSpent
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, upstream: app }
            exp_annotations:
              summary: The retry budget of app is spent
              description: "2 failures a second are not retried. Suspect: host b:80. Suspect: change routes.orders.timeout."
              dashboard_url: http://localhost:3000/d/weir-retries?var-upstream=app
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=6
      - alertname: WeirHostEjected
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, upstream: app, host: "a:80" }
            exp_annotations:
              summary: Host a:80 of app was ejected
              description: "Reason: see the dashboard. Suspect: change routes.orders.timeout."
              dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream=app&var-host=a%3A80
              console_url: http://localhost:9901/#host=app/a%3A80
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=1

  - name: a limit quotes the caller and a mirror the field, and neither a host
    interval: 1m
    input_series:
      - series: 'weir_rate_limit_decisions_total{job="weir", route="api", limit="ip", result="refused"}'
        values: 0+300x10
      - series: 'weir_mirror_comparisons_total{job="weir", route="api", result="mismatch"}'
        values: 0+300x10
      - series: 'weir_finding{job="weir", instance="a", route="api", kind="caller", suspect="batch"}'
        values: 1x10
      - series: 'weir_finding{job="weir", instance="a", route="api", kind="host", suspect="b:80"}'
        values: 1x10
      - series: 'weir_finding{job="weir", instance="a", route="api", kind="staging", suspect="$.total"}'
        values: 1x10
    alert_rule_test:
      - alertname: WeirRateLimitSurge
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, route: api, limit: ip }
            exp_annotations:
              summary: Limit ip of route api is refusing many requests
              description: "100% of requests get a 429. Suspect: caller batch."
              dashboard_url: http://localhost:3000/d/weir-retries?var-route=api
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=7
      - alertname: WeirStagingDiverging
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: info, job: weir, route: api }
            exp_annotations:
              summary: Staging answers route api differently from production
              description: "100% of replies differ. `weir diff` names the fields. Suspect: staging $.total."
              dashboard_url: http://localhost:3000/d/weir-mirror?var-route=api
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=10

  - name: a canary that two replicas withdraw is one alert, until both restore it
    interval: 1m
    input_series:
      - series: 'weir_split_withdrawn{job="weir", instance="a", route="api", upstream="canary"}'
        values: 0 0 1 1 1 0 0
      - series: 'weir_split_withdrawn{job="weir", instance="b", route="api", upstream="canary"}'
        values: 0 0 0 1 1 1 0
      - series: 'weir_split_withdrawn{job="weir", instance="a", route="api", upstream="stable"}'
        values: 0x6
    alert_rule_test:
      - { alertname: WeirUpstreamWithdrawn, eval_time: 1m, exp_alerts: [] }
      - alertname: WeirUpstreamWithdrawn
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, route: api, upstream: canary }
            exp_annotations:
              summary: Upstream canary is withdrawn from route api
              description: "It did clearly worse than the rest of its split. Replicas that keep it out: 2."
              dashboard_url: http://localhost:3000/d/weir-route?var-route=api
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=20
      - { alertname: WeirUpstreamWithdrawn, eval_time: 6m, exp_alerts: [] }

  - name: one replica cannot reach the issuer, and the other misses it briefly
    interval: 1m
    input_series:
      - { series: 'weir_jwks_up{job="weir", instance="a", route="api"}', values: 0x6 1x2 }
      - { series: 'weir_jwks_up{job="weir", instance="b", route="api"}', values: 0 1x8 }
    alert_rule_test:
      - { alertname: WeirIssuerKeysFailing, eval_time: 4m, exp_alerts: [] }
      - alertname: WeirIssuerKeysFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: weir, route: api }
            exp_annotations:
              summary: weir cannot fetch the signing keys for api
              description: "The last good keys stay in use until a restart. Replicas affected: 1."
              dashboard_url: http://localhost:3000/d/weir-route?var-route=api
              runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=21
      - { alertname: WeirIssuerKeysFailing, eval_time: 8m, exp_alerts: [] }
