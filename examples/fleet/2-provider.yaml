apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsIdentityProvider
metadata:
  name: fleet
  namespace: nats-cluster
spec:
  accountRef: { name: fleet }
  certificates:
    caSecretRef: { name: fleet-ca }
  serverUrls: [wss://nats.example.com]
  grants:
    - match: { identity: 'sensor-*' }
      scope: device
      tags: { device: identity }
      ttl: 24h
      subjectPrefix: 'telemetry.{{tag(device)}}'
      streamMappings: { readings: TELEMETRY }
