# The gateway of docker-compose.yml. It reloads when this file is saved.
#
# `weir init` writes a stack for your own services.
# A service on this machine is host.docker.internal:PORT; one in docker-compose.yml is NAME:PORT.

# Every interface of the container. Compose publishes both on loopback only.
listen: 0.0.0.0:10000
admin: 0.0.0.0:9901

# Failed, retried and slow requests are traced as well.
tracing: { sample_percent: 10 }

# With `--profile shared`, uncomment this and `shared` below, and both gateways draw on one limit.
# limit_store: redis://valkey:6379

upstreams:
  data:
    hosts:
      - { address: "demo:8080", hostname: alder }
      - { address: "demo:8081", hostname: birch }
      - { address: "demo:8082", hostname: cedar }
    # Short enough to watch. The defaults suit real services.
    outlier: { consecutive_5xx: 3, base_ejection_time: 5s, max_ejection_time: 10s, failure_on: [503] }
    health_check: { path: /healthz }
  staging:
    hosts: [{ address: "demo:8083", hostname: staging }]
  weather:
    hosts: [{ address: "demo:8084", hostname: sky }]
    outlier: { consecutive_5xx: 3, base_ejection_time: 8s, max_ejection_percent: 100 }
  accounts:
    hosts: [{ address: "demo:8085", hostname: vault }]
    credentials:
      oauth2: { token_url: "http://demo:8085/token", client_id: weir, client_secret: not-a-secret }

routes:
  - name: stable
    match: { prefix: /stable-data }
    upstream: data
    retry: { retries: 2 }
    rate_limit:
      requests: 20
      per: 1s
      by: ip
      # shared: true
    mirror:
      upstream: staging
      compare: { ignore: [timestamp] }

  - name: rivers
    match: { prefix: /rivers }
    upstream: data
    retry: true

  - name: forecast
    match: { prefix: /forecast }
    upstream: weather
    cache: { ttl: 2s, stale_if_error: 1h }
    fallback:
      - respond: { json: { forecast: unknown } }

  - name: account
    match: { prefix: /account }
    upstream: accounts

  - name: search
    match: { prefix: /search }
    upstream: data
    retry: true
    hedge_after: 100ms

  - name: export
    match: { prefix: /export }
    upstream: data

  - name: unstable
    upstream: data
    retry: { retries: 2 }
