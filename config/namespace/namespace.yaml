# Apart from config/default/*.yaml, which `make undeploy` deletes: the namespace may hold Secrets with keys.
apiVersion: v1
kind: Namespace
metadata:
  name: nats-jwt-operator-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
