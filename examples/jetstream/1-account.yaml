apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: orders
  namespace: nats-cluster
spec:
  operatorRef: { name: root-operator }
  ruleRef: { name: default-account }
  allowedUserNamespaces: [app-namespace]
  defaultUserRule: default-user
  # JetStream is off until the account has storage.
  limits: { disk_storage: 1Gi, streams: 10 }
