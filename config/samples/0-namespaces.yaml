# NATS, its operator and its accounts. Whoever can read Secrets here holds the root of trust.
apiVersion: v1
kind: Namespace
metadata:
  name: nats-cluster
---
# The application and its credentials.
apiVersion: v1
kind: Namespace
metadata:
  name: app-namespace
