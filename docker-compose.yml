# weir with its demo, Prometheus, Alertmanager, Tempo and Grafana. docs/reference/stack.md is the manual.
#
#   docker compose up        the demo; then open http://localhost:3000
#   weir init DIR --to URL   this stack for your own services, made from this file
#
# `z` on a mount lets containers read it under SELinux, and does nothing elsewhere.
name: weir

x-service: &service
  restart: unless-stopped
  # Only the demo writes to the terminal. `docker compose logs SERVICE` has the rest.
  attach: false
  logging: { driver: local }
  security_opt: ["no-new-privileges:true"]

x-probe: &probe
  interval: 5s
  timeout: 5s
  retries: 6
  start_period: 60s

x-image: &image
  <<: *service
  build: { context: ., dockerfile: deploy/Dockerfile }
  init: true
  read_only: true
  cap_drop: [ALL]

x-gateway: &gateway
  <<: *image
  command: [run, --config, /etc/weir/weir.yaml]
  # The folder is mounted, since a mounted file would hide an editor's save from the reload.
  volumes: ["./deploy/weir:/etc/weir:ro,z"]
  # For the `${NAME}` variables of weir.yaml.
  env_file: [{ path: .env, required: false }]
  # WEIR_ADMIN_TOKEN is from your shell or .env. With none, weir makes one up, and `weir console` tells it.
  environment: &gateway-environment
    WEIR_ADMIN_TOKEN:
    # Not from your shell, where it may say localhost. `tracing.endpoint` in weir.yaml wins over it.
    OTEL_EXPORTER_OTLP_ENDPOINT: http://tempo:4318
  extra_hosts: ["host.docker.internal:host-gateway"]
  stop_grace_period: 35s
  healthcheck:
    <<: *probe
    test: [CMD, node, -e, "fetch('http://127.0.0.1:9901/ready').then((r) => process.exit(r.ok ? 0 : 1))"]

services:
  weir:
    <<: *gateway
    ports: ["127.0.0.1:10000:10000", "127.0.0.1:9901:9901"]
    # Only so that the demo's name resolves at once. Compose does not wait for a service scaled to 0.
    depends_on:
      demo: { condition: service_healthy, required: false }

  # Backends, traffic, and a receiver that prints alerts.
  demo:
    <<: *image
    attach: true
    command: [demo, --around, "http://weir:10000", --admin, "weir:9901", --backends, "0.0.0.0:8080"]
    environment:
      WEIR_ADMIN_TOKEN:
    healthcheck:
      <<: *probe
      test: [CMD, node, -e, "fetch('http://127.0.0.1:8086/healthz').then((r) => process.exit(r.ok ? 0 : 1))"]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.14.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=15d
      - --enable-feature=exemplar-storage
      - --web.external-url=http://localhost:9090
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro,z
      - ./deploy/prometheus:/etc/prometheus/deploy/prometheus:ro,z
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.34.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
      - --web.external-url=http://localhost:9093
    volumes:
      - ./deploy/alertmanager:/etc/alertmanager:ro,z
      - alertmanager:/alertmanager
    ports: ["127.0.0.1:9093:9093"]
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9093/-/ready"]

  tempo:
    <<: *service
    image: grafana/tempo:3.0.3
    command: [-target=all, -config.file=/etc/tempo/tempo.yaml]
    volumes:
      - ./deploy/tempo:/etc/tempo:ro,z
      - tempo:/var/tempo
    # Published so that services on this machine can add their spans to the gateway's traces.
    ports: ["127.0.0.1:4318:4318"]
    healthcheck:
      <<: *probe
      test: [CMD, /tempo, --health]

  grafana:
    <<: *service
    # 13.2 updates its Prometheus plugin at start, and can lose it when offline.
    image: grafana/grafana:13.1.3
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_USERS_VIEWERS_CAN_EDIT: "true"
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/weir-overview.json
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro,z
      - ./deploy/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro,z
      - ./dashboards/json:/etc/grafana/dashboards:ro,z
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    healthcheck:
      <<: *probe
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

  # `--profile shared`: a second gateway, and the store that holds their shared limits.
  replica:
    <<: *gateway
    profiles: [shared]
    # It answers to the first one's name too, which is how Prometheus finds it.
    networks:
      default: { aliases: [weir] }
    environment: { <<: *gateway-environment, WEIR_CONSOLE_URL: "http://localhost:9902" }
    ports: ["127.0.0.1:10001:10000", "127.0.0.1:9902:9901"]
    depends_on:
      demo: { condition: service_healthy, required: false }
      valkey: { condition: service_healthy }

  # It has no password, so its port is not published. Buckets refill by themselves and need no disk.
  valkey:
    <<: *service
    profiles: [shared]
    image: valkey/valkey:9.0.4-alpine
    command:
      [
        valkey-server,
        --protected-mode,
        "no",
        --save,
        "",
        --maxmemory,
        128mb,
        --maxmemory-policy,
        volatile-ttl,
      ]
    healthcheck:
      <<: *probe
      test: [CMD, valkey-cli, ping]

volumes:
  prometheus:
  alertmanager:
  tempo:
  grafana:
