apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsIdentityProvider
metadata:
  name: chat
  namespace: nats-cluster
spec:
  accountRef: { name: chat }
  oidc:
    issuer: https://id.example.com
    audiences: [chat]
  serverUrls: [wss://nats.example.com]
  grants:
    - scope: member
      tags: { user: sub }
      subjectPrefix: 'chat.{{tag(user)}}'
