apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: fleet
  namespace: nats-cluster
spec:
  operatorRef: { name: root-operator }
  ruleRef: { name: default-account }
  allowedUserNamespaces: [nats-cluster]
  limits: { disk_storage: 1Gi }
  scopes:
    # A device writes under its own name, and reads the acknowledgements in its own inbox.
    - name: device
      allowed_connection_types: [WEBSOCKET]
      permissions:
        pub: { allow: ['telemetry.{{tag(device)}}.>'] }
        sub: { allow: ['_INBOX.telemetry.{{tag(device)}}.>'] }
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: fleet-admin
  namespace: nats-cluster
spec:
  accountRef: { name: fleet }
  ruleRef: { name: default-user }
