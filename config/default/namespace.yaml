apiVersion: v1
kind: Namespace
metadata:
  name: nats-jwt-operator-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
