apiVersion: apps/v1
kind: Deployment
metadata:
  name: weir
spec:
  # No `replicas`: the autoscaler owns that number.
  selector:
    matchLabels: { app.kubernetes.io/name: weir }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 25% }
  template:
    metadata:
      labels: { app.kubernetes.io/name: weir }
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: weir }
      containers:
        - name: weir
          image: weir
          args: [run, --config, /etc/weir/weir.yaml]
          # For the `${NAME}` variables of weir.yaml, OTEL_* and WEIR_ADMIN_TOKEN.
          envFrom:
            - secretRef: { name: weir, optional: true }
          ports:
            - { name: http, containerPort: 10000 }
            - { name: admin, containerPort: 9901 }
          startupProbe:
            httpGet: { path: /ready, port: admin }
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /ready, port: admin }
            periodSeconds: 5
            timeoutSeconds: 3
          # Patient, since restarting a busy replica only loads the others.
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            # One process uses one core. A CPU limit would add throttling to every request's latency.
            requests: { cpu: "1", memory: 512Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            # The whole folder: a `subPath` mount never sees an update.
            - { name: config, mountPath: /etc/weir, readOnly: true }
      volumes:
        - name: config
          configMap: { name: weir }
