# Needs Kubernetes 1.36. The operator works without it, at one more write for each new user and account.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - policy.yaml
