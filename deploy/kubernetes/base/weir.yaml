listen: 0.0.0.0:10000
admin: 0.0.0.0:9901

# A pod that is told to stop goes on getting connections until every node has heard.
# Together these stay below terminationGracePeriodSeconds.
drain: { delay: 10s, timeout: 25s }

upstreams:
  app:
    # A headless Service, so that each pod is a host that weir can eject.
    hosts: [app-headless.default.svc.cluster.local:8080]

routes:
  - upstream: app
    retry: true
