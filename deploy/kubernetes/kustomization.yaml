apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - base
  # Needs the Prometheus Operator's resource types.
  - monitoring
images:
  - { name: weir, newName: registry.example.com/weir, newTag: 0.1.0 }
