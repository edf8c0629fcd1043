apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - 0-namespaces.yaml
  - 1-operator.yaml
  - 2-account.yaml
  - 3-user.yaml
