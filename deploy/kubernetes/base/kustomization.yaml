apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - scaling.yaml
configMapGenerator:
  - name: weir
    files: [weir.yaml]
    # With no hash in its name, a change reaches the running pods, which reload it.
    options: { disableNameSuffixHash: true }
