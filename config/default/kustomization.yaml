# Replace the image `controller` with yours: `make deploy IMG=...` does.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../crd
  - namespace.yaml
  - rbac.yaml
  - shared-roles.yaml
  - operator.yaml
