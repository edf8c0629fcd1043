apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: office
  namespace: nats-cluster
spec:
  operatorRef: { name: root-operator }
  ruleRef: { name: default-account }
  scopes:
    - name: appliance
      permissions:
        pub: { allow: ['office.{{tag(user)}}.>'] }
        sub: { allow: ['office.{{tag(user)}}.>'] }
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsIdentityProvider
metadata:
  name: office
  namespace: nats-cluster
spec:
  accountRef: { name: office }
  passwords:
    secretRef: { name: office-users }
  grants:
    - scope: appliance
      tags: { user: name }
      # The client is disconnected after this long, and logs in again with its password.
      ttl: 12h
