# The leaf server's own login at the hub. Its permissions filter what crosses the link.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: site-1-link
  namespace: app-namespace
spec:
  accountRef: { name: field, namespace: nats-cluster }
  ruleRef: { name: default-leaf-user }
  permissions:
    pub: { allow: ['sensors.>'] }
    sub: { allow: ['commands.>'] }
---
# An MQTT device. Its password is key.jwt from its Secret. The topic a/b is the subject a.b.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: thermometer
  namespace: app-namespace
spec:
  accountRef: { name: field, namespace: nats-cluster }
  ruleRef: { name: default-mqtt-user }
  permissions:
    pub: { allow: ['sensors.thermometer.>'] }
    # The topic filter commands/thermometer/# needs both entries.
    sub: { allow: ['commands.thermometer', 'commands.thermometer.>'] }
---
# Connects to the hub or to the leaf server, over NATS or WebSocket.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: dashboard
  namespace: app-namespace
spec:
  accountRef: { name: field, namespace: nats-cluster }
  ruleRef: { name: default-user }
