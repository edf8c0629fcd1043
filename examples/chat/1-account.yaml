apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: chat
  namespace: nats-cluster
spec:
  operatorRef: { name: root-operator }
  ruleRef: { name: default-account }
  scopes:
    # Everybody reads everything, and writes under their own name only.
    - name: member
      allowed_connection_types: [WEBSOCKET]
      limits: { subs: 10, payload: 4Ki }
      permissions:
        pub: { allow: ['chat.{{tag(user)}}.>'] }
        sub: { allow: ['chat.>'] }
