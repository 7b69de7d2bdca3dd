# The one source of weir's rules: `npm run generate:dashboards` copies it for Kubernetes.
# Each alert has a section in docs/reference/runbooks.md, and cases in rules.test.yml.
# Windows are at least 1m, which suits a scrape interval of up to 15s.
groups:
  - name: weir-findings
    rules:
      # What descriptions quote. A suspect is no label of an alert, or a new one would start a second alert.
      # Hosts and upstreams get an `upstream` label, so that only the routes which use them quote them.
      # In a description's query, `or vector(1)` lets through a suspect that is tied to no route or upstream.
      - record: suspect:weir_finding:max1m
        expr: |
          group by (job, route, upstream, kind, suspect) (
            max_over_time(weir_finding{kind!~"host|upstream|staging"}[1m])
            or max_over_time(weir_finding{kind="host", route!=""}[1m])
            or label_replace(max_over_time(weir_finding{kind="upstream"}[1m]), "upstream", "$1", "suspect", "(.*)")
            or label_replace(weir_host_state, "suspect", "$1", "host", "(.*)")
              * on (job, suspect) group_left (kind)
              group by (job, kind, suspect) (max_over_time(weir_finding{kind="host"}[1m]))
          )

  - name: weir-hosts
    rules:
      # From the counter, because the gauge misses an ejection that ends between two scrapes. increase()
      # cannot see one that came during a gap in the scrapes, or before the first, hence the other two lines.
      - record: host_reason:weir_ejections:increase1m
        expr: |
          sum by (job, upstream, host, reason) (
            increase(weir_ejections_total[1m]) > 0
            or weir_ejections_total - last_over_time(weir_ejections_total[1h] offset 1m) > 0
            or (weir_ejections_total > 0 unless last_over_time(weir_ejections_total[1h] offset 1m))
          )

      # A state of -1 is drained. A host raises no alert once every replica has drained it.
      - alert: WeirHostEjected
        expr: |
          group by (job, upstream, host) (host_reason:weir_ejections:increase1m or weir_host_ejected == 1)
          unless max by (job, upstream, host) (weir_host_state) == -1
        labels: { severity: warning }
        annotations:
          summary: Host {{ $labels.host }} of {{ $labels.upstream }} was ejected
          # The reason is no label, or each failed probe would start a second alert for the same host.
          # A detector's name says "5xx" of a dead host too, so any cause other than a 5xx is given in its place.
          # The counter is read too, since a scrape can land between the rule above and this one.
          description: >-
            Reason:{{ range printf "group by (cause) (weir_host_ejection_cause{job=%q,upstream=%q,host=%q,cause!='upstream_error'})"
            $labels.job $labels.upstream $labels.host | query | sortByLabel "cause" }} {{ .Labels.cause }}.{{ else
            }}{{ range printf (print "group by (reason) (last_over_time(host_reason:weir_ejections:increase1m{%[1]s}[10m])"
            " or weir_ejections_total{%[1]s} > 0 unless weir_ejections_total{%[1]s} == last_over_time(weir_ejections_total{%[1]s}[1h] offset 1m))")
            (printf "job=%q,upstream=%q,host=%q" $labels.job $labels.upstream $labels.host) | query | sortByLabel "reason" }} {{ .Labels.reason }}.{{ else }}
            see the dashboard.{{ end }}{{ end }}
            {{- range printf (print "group by (kind, suspect) (suspect:weir_finding:max1m{job=%[1]q,kind!~'host|upstream'} and on (route)"
            " (weir_route_upstream_info{job=%[1]q,upstream=%[2]q} or vector(1)))")
            $labels.job $labels.upstream | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream={{ $labels.upstream | urlquery }}&var-host={{ $labels.host | urlquery }}
          console_url: http://localhost:9901/#host={{ $labels.upstream | urlquery }}/{{ $labels.host | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=1

      # Unless it has ejected a host, a new replica or upstream gets a minute for its first look-ups and checks.
      - alert: WeirAllHostsOut
        expr: |
          count by (job, upstream) (
            weir_upstream_hosts_available == 0
            and ignoring (host) (weir_host_ejected == 1 or weir_upstream_hosts offset 1m)
            unless weir_upstream_serves_clients == 0
            unless max without (host) (weir_host_state) == -1
          )
        # Outlasts the alerts that it inhibits, so that they do not surface during the recovery.
        keep_firing_for: 1m
        labels: { severity: critical }
        annotations:
          summary: Every host of {{ $labels.upstream }} is out
          description: >-
            Requests fail at once or fall back. Replicas affected: {{ $value }}.
            {{- range printf (print "group by (kind, suspect) (suspect:weir_finding:max1m{job=%[1]q,kind!~'host|upstream'} and on (route)"
            " (weir_route_upstream_info{job=%[1]q,upstream=%[2]q} or vector(1)))")
            $labels.job $labels.upstream | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream={{ $labels.upstream | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=2

      # A failed probe only prolongs an ejection. Replicas each eject the same host, so they are not added up.
      - alert: WeirHostFlapping
        expr: |
          round(max by (job, upstream, host) (
            sum without (reason) (increase(weir_ejections_total{reason!="probe_failed"}[15m]))
          )) >= 3
          unless max by (job, upstream, host) (weir_host_state) == -1
        labels: { severity: warning }
        annotations:
          summary: Host {{ $labels.host }} of {{ $labels.upstream }} keeps returning and failing
          description: >-
            It was ejected {{ $value }} times in 15 minutes.
            {{- range printf (print "group by (kind, suspect) (suspect:weir_finding:max1m{job=%[1]q,kind!~'host|upstream'} and on (route)"
            " (weir_route_upstream_info{job=%[1]q,upstream=%[2]q} or vector(1)))")
            $labels.job $labels.upstream | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream={{ $labels.upstream | urlquery }}&var-host={{ $labels.host | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=3

      - alert: WeirEjectionBlocked
        expr: |
          sum by (job, upstream, host) (
            increase(weir_ejections_blocked_total[5m]) > 0
            or (weir_ejections_blocked_total > 0 unless weir_ejections_blocked_total == last_over_time(weir_ejections_blocked_total[1h] offset 5m))
          )
          unless max by (job, upstream, host) (weir_host_state) == -1
        labels: { severity: warning }
        annotations:
          summary: Host {{ $labels.host }} of {{ $labels.upstream }} is failing and still gets requests
          description: >-
            max_ejection_percent does not allow it to be ejected.
            {{- range printf (print "group by (kind, suspect) (suspect:weir_finding:max1m{job=%[1]q,kind!~'host|upstream'} and on (route)"
            " (weir_route_upstream_info{job=%[1]q,upstream=%[2]q} or vector(1)))")
            $labels.job $labels.upstream | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream={{ $labels.upstream | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=4

  - name: weir-requests
    rules:
      # The share of requests that may fail on a route with no objective: 0.001 is 99.9%.
      - record: weir:error_budget:ratio
        expr: vector(0.001)
      # While replicas disagree, as in a rollout, the more lenient objective holds. Dashboards read it too.
      - record: route:weir_error_budget:ratio
        expr: |
          1 - min by (job, route) (weir_objective_success_ratio)
          or group by (job, route) (weir_request_failures_total) * scalar(weir:error_budget:ratio)

      - record: route:weir_request_failures:ratio_rate5m
        expr: sum by (job, route) (rate(weir_request_failures_total[5m])) / sum by (job, route) (rate(weir_requests_total[5m]))
      - record: route:weir_request_failures:ratio_rate30m
        expr: sum by (job, route) (rate(weir_request_failures_total[30m])) / sum by (job, route) (rate(weir_requests_total[30m]))
      - record: route:weir_request_failures:ratio_rate1h
        expr: sum by (job, route) (rate(weir_request_failures_total[1h])) / sum by (job, route) (rate(weir_requests_total[1h]))
      - record: route:weir_request_failures:ratio_rate6h
        expr: sum by (job, route) (rate(weir_request_failures_total[6h])) / sum by (job, route) (rate(weir_requests_total[6h]))

      # 2% of a month's budget in an hour. The short window ends the alert soon after the trouble does,
      # and the count keeps a stray failure on a quiet route from waking anyone. Without the clamp, a lax
      # objective would ask for more than every request to fail.
      - alert: WeirErrorBudgetBurn
        expr: |
          route:weir_request_failures:ratio_rate5m > clamp_max(14.4 * route:weir_error_budget:ratio, 0.9)
          and route:weir_request_failures:ratio_rate1h > clamp_max(14.4 * route:weir_error_budget:ratio, 0.9)
          and sum by (job, route) (increase(weir_request_failures_total[1h])) >= 10
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Route {{ $labels.route }} is spending its error budget fast
          description: >-
            {{ $value | humanizePercentage }} of requests failed in the last 5 minutes.
            {{- range printf (print "group by (kind, suspect) (suspect:weir_finding:max1m{job=%[1]q,route=%[2]q}"
            " or suspect:weir_finding:max1m{job=%[1]q,route=''} and on (upstream)"
            " (weir_route_upstream_info{job=%[1]q,route=%[2]q} or vector(1)))")
            $labels.job $labels.route | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-overview?var-route={{ $labels.route | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=5

      # 5% of a month's budget in six hours.
      - alert: WeirErrorBudgetBurn
        expr: |
          route:weir_request_failures:ratio_rate30m > clamp_max(6 * route:weir_error_budget:ratio, 0.9)
          and route:weir_request_failures:ratio_rate6h > clamp_max(6 * route:weir_error_budget:ratio, 0.9)
          and sum by (job, route) (increase(weir_request_failures_total[6h])) >= 10
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Route {{ $labels.route }} is spending its error budget steadily
          description: >-
            {{ $value | humanizePercentage }} of requests failed in the last 30 minutes.
            {{- range printf (print "group by (kind, suspect) (suspect:weir_finding:max1m{job=%[1]q,route=%[2]q}"
            " or suspect:weir_finding:max1m{job=%[1]q,route=''} and on (upstream)"
            " (weir_route_upstream_info{job=%[1]q,route=%[2]q} or vector(1)))")
            $labels.job $labels.route | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-overview?var-route={{ $labels.route | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=5

      - alert: WeirRetryBudgetSpent
        expr: sum by (job, upstream) (rate(weir_retries_total{result="budget_spent"}[1m])) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The retry budget of {{ $labels.upstream }} is spent
          description: >-
            {{ $value | humanize }} failures a second are not retried.
            {{- range printf (print "group by (kind, suspect) (suspect:weir_finding:max1m{job=%[1]q,upstream=%[2]q}"
            " or suspect:weir_finding:max1m{job=%[1]q,kind!~'host|upstream'} and on (route)"
            " (weir_route_upstream_info{job=%[1]q,upstream=%[2]q} or vector(1)))")
            $labels.job $labels.upstream | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-retries?var-upstream={{ $labels.upstream | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=6

      - alert: WeirRateLimitSurge
        expr: |
          sum by (job, route, limit) (rate(weir_rate_limit_decisions_total{result="refused"}[5m]))
          / sum by (job, route, limit) (rate(weir_rate_limit_decisions_total[5m]))
          > 0.1
          and sum by (job, route, limit) (rate(weir_rate_limit_decisions_total{result="refused"}[5m])) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Limit {{ $labels.limit }} of route {{ $labels.route }} is refusing many requests
          description: >-
            {{ $value | humanizePercentage }} of requests get a 429.
            {{- range printf (print "group by (kind, suspect) (suspect:weir_finding:max1m{job=%[1]q,route=%[2]q,kind=~'caller|change'}"
            " or suspect:weir_finding:max1m{job=%[1]q,route='',kind=~'caller|change'} and on (upstream)"
            " (weir_route_upstream_info{job=%[1]q,route=%[2]q} or vector(1)))")
            $labels.job $labels.route | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-retries?var-route={{ $labels.route | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=7

      # These clients get a 200, so the error budget never hears of them.
      - alert: WeirFallbackMaskingOutage
        expr: |
          sum by (job, route) (rate(weir_fallbacks_total[1m]))
          / sum by (job, route) (rate(weir_requests_total[1m]))
          > 0.05
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: Route {{ $labels.route }} is living on its fallbacks
          description: >-
            {{ $value | humanizePercentage }} of replies stand in for a failure.
            {{- range printf (print "group by (kind, suspect) (suspect:weir_finding:max1m{job=%[1]q,route=%[2]q}"
            " or suspect:weir_finding:max1m{job=%[1]q,route=''} and on (upstream)"
            " (weir_route_upstream_info{job=%[1]q,route=%[2]q} or vector(1)))")
            $labels.job $labels.route | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-retries?var-route={{ $labels.route | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=8

      # By replica, so that one which gets tokens does not hide one which cannot.
      - alert: WeirTokenFailing
        expr: |
          count by (job, upstream) (
            increase(weir_token_fetches_total{result="failed"}[2m]) > 0
            unless ignoring (result) increase(weir_token_fetches_total{result="ok"}[2m]) > 0
          )
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: weir cannot get a token for {{ $labels.upstream }}
          description: "Requests get a 502 once the last token expires. Replicas affected: {{ $value }}."
          dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream={{ $labels.upstream | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=9

  - name: weir-mirrors
    rules:
      # The same thresholds as `weir diff`: over 1% of at least 100 comparisons.
      - alert: WeirStagingDiverging
        expr: |
          sum by (job, route) (increase(weir_mirror_comparisons_total{result="mismatch"}[10m]))
          / (sum by (job, route) (increase(weir_mirror_comparisons_total{result!="skipped"}[10m])) >= 100)
          > 0.01
        for: 2m
        labels: { severity: info }
        annotations:
          summary: Staging answers route {{ $labels.route }} differently from production
          description: >-
            {{ $value | humanizePercentage }} of replies differ. `weir diff` names the fields.
            {{- range printf "group by (kind, suspect) (max_over_time(weir_finding{job=%q,route=%q,kind='staging'}[1m]))"
            $labels.job $labels.route | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-mirror?var-route={{ $labels.route | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=10

      - alert: WeirMirrorCopiesDropped
        expr: |
          sum by (job, route, upstream) (rate(weir_mirror_copies_total{result=~"dropped_.+"}[5m]))
          / sum by (job, route, upstream) (rate(weir_mirror_copies_total[5m]))
          > 0.05
        for: 5m
        labels: { severity: info }
        annotations:
          summary: Copies of route {{ $labels.route }} do not reach {{ $labels.upstream }}
          description: "{{ $value | humanizePercentage }} of copies are dropped."
          dashboard_url: http://localhost:3000/d/weir-mirror?var-route={{ $labels.route | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=11

  - name: weir-gateway
    rules:
      # A replica that leaves service discovery has no `up` of 0, hence absent().
      - alert: WeirGatewayDown
        expr: up{job="weir"} == 0 or absent(up{job="weir"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ with $labels.instance }}Gateway {{ . }} does not answer{{ else }}No gateway is running{{ end }}"
          description: Prometheus has had no metrics from it for a minute, so its other alerts cannot fire.
          dashboard_url: http://localhost:3000/d/weir-gateway
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=12

      - alert: WeirConfigReloadFailed
        expr: count by (job) (weir_config_last_reload_successful == 0)
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: weir rejected its new config
          description: "The old one keeps running, and a restart would fail. Replicas affected: {{ $value }}."
          dashboard_url: http://localhost:3000/d/weir-gateway
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=13

      - alert: WeirLimitStoreDown
        expr: count by (job) (weir_limit_store_up == 0)
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: The store of shared limits does not answer
          description: "Each replica admits a whole limit by itself. Replicas affected: {{ $value }}."
          dashboard_url: http://localhost:3000/d/weir-retries
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=14

      - alert: WeirCertificateExpiring
        expr: min by (job, listener) (weir_certificate_expiry_timestamp_seconds) - time() < 7 * 86400
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A certificate of listener {{ $labels.listener }} is running out
          description: "Time left: {{ $value | humanizeDuration }}."
          dashboard_url: http://localhost:3000/d/weir-gateway
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=15

      # The wait is longer than the window, so one short burst stays quiet.
      - alert: WeirOverloaded
        expr: sum by (job) (rate(weir_requests_shed_total[1m])) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: weir cannot keep up, and is shedding requests
          description: "{{ $value | humanize }} requests a second get a 503 without reaching a host."
          dashboard_url: http://localhost:3000/d/weir-gateway
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=16

  - name: weir-suspects
    rules:
      # weir has already compared like requests over many seconds, so this needs no wait of its own.
      - alert: WeirHostSlow
        expr: |
          group by (job, upstream, host) (max_over_time(weir_host_slow[1m]) == 1)
          unless max by (job, upstream, host) (weir_host_state) == -1
        labels: { severity: warning }
        annotations:
          summary: Host {{ $labels.host }} of {{ $labels.upstream }} is far slower than its peers
          description: It takes several times as long as they do for the same endpoints.
          dashboard_url: http://localhost:3000/d/weir-upstreams?var-upstream={{ $labels.upstream | urlquery }}
          console_url: http://localhost:9901/#host={{ $labels.upstream | urlquery }}/{{ $labels.host | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=17

      # As for hosts, the counter catches an ejection between two scrapes. Its series is born with the first.
      - alert: WeirEndpointEjected
        expr: |
          group by (job, upstream, route, method, endpoint) (
            weir_endpoint_ejected == 1
            or increase(weir_endpoint_ejections_total[1m]) > 0
            or (weir_endpoint_ejections_total unless weir_endpoint_ejections_total == last_over_time(weir_endpoint_ejections_total[5m] offset 1m))
          )
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.method }} {{ $labels.endpoint }} of {{ $labels.upstream }} keeps failing"
          description: Its requests are refused until a probe succeeds. Other endpoints are served.
          dashboard_url: http://localhost:3000/d/weir-route?var-route={{ $labels.route | urlquery }}&var-endpoint={{ $labels.endpoint | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=18

  - name: weir-latency
    rules:
      # weir counts the slow requests itself, so the objective need not be the bound of a bucket.
      - record: route:weir_latency_budget:ratio
        expr: 1 - min by (job, route) (weir_objective_latency_ratio)
      - record: route:weir_slow_requests:ratio_rate5m
        expr: sum by (job, route) (rate(weir_slow_requests_total[5m])) / sum by (job, route) (rate(weir_requests_total[5m]))
      - record: route:weir_slow_requests:ratio_rate30m
        expr: sum by (job, route) (rate(weir_slow_requests_total[30m])) / sum by (job, route) (rate(weir_requests_total[30m]))
      - record: route:weir_slow_requests:ratio_rate1h
        expr: sum by (job, route) (rate(weir_slow_requests_total[1h])) / sum by (job, route) (rate(weir_requests_total[1h]))
      - record: route:weir_slow_requests:ratio_rate6h
        expr: sum by (job, route) (rate(weir_slow_requests_total[6h])) / sum by (job, route) (rate(weir_requests_total[6h]))

      # The same rates and windows as WeirErrorBudgetBurn.
      - alert: WeirLatencyBudgetBurn
        expr: |
          route:weir_slow_requests:ratio_rate5m > clamp_max(14.4 * route:weir_latency_budget:ratio, 0.9)
          and route:weir_slow_requests:ratio_rate1h > clamp_max(14.4 * route:weir_latency_budget:ratio, 0.9)
          and sum by (job, route) (increase(weir_slow_requests_total[1h])) >= 10
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Route {{ $labels.route }} is spending its latency budget fast
          description: >-
            {{ $value | humanizePercentage }} of requests were slower than the objective in the last 5 minutes.
            {{- range printf (print "group by (kind, suspect) (suspect:weir_finding:max1m{job=%[1]q,route=%[2]q}"
            " or suspect:weir_finding:max1m{job=%[1]q,route=''} and on (upstream)"
            " (weir_route_upstream_info{job=%[1]q,route=%[2]q} or vector(1)))")
            $labels.job $labels.route | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-route?var-route={{ $labels.route | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=19

      - alert: WeirLatencyBudgetBurn
        expr: |
          route:weir_slow_requests:ratio_rate30m > clamp_max(6 * route:weir_latency_budget:ratio, 0.9)
          and route:weir_slow_requests:ratio_rate6h > clamp_max(6 * route:weir_latency_budget:ratio, 0.9)
          and sum by (job, route) (increase(weir_slow_requests_total[6h])) >= 10
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Route {{ $labels.route }} is spending its latency budget steadily
          description: >-
            {{ $value | humanizePercentage }} of requests were slower than the objective in the last 30 minutes.
            {{- range printf (print "group by (kind, suspect) (suspect:weir_finding:max1m{job=%[1]q,route=%[2]q}"
            " or suspect:weir_finding:max1m{job=%[1]q,route=''} and on (upstream)"
            " (weir_route_upstream_info{job=%[1]q,route=%[2]q} or vector(1)))")
            $labels.job $labels.route | query | sortByLabel "suspect" }} Suspect: {{ .Labels.kind }} {{ .Labels.suspect }}.{{ end }}
          dashboard_url: http://localhost:3000/d/weir-route?var-route={{ $labels.route | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=19

      - alert: WeirUpstreamWithdrawn
        expr: sum by (job, route, upstream) (weir_split_withdrawn) > 0
        labels: { severity: warning }
        annotations:
          summary: Upstream {{ $labels.upstream }} is withdrawn from route {{ $labels.route }}
          description: "It did clearly worse than the rest of its split. Replicas that keep it out: {{ $value }}."
          dashboard_url: http://localhost:3000/d/weir-route?var-route={{ $labels.route | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=20

  - name: weir-auth
    rules:
      - alert: WeirIssuerKeysFailing
        expr: count by (job, route) (weir_jwks_up == 0)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: weir cannot fetch the signing keys for {{ $labels.route }}
          description: "The last good keys stay in use until a restart. Replicas affected: {{ $value }}."
          dashboard_url: http://localhost:3000/d/weir-route?var-route={{ $labels.route | urlquery }}
          runbook_url: http://localhost:3000/d/weir-runbooks?viewPanel=21
