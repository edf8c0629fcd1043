# Each user yields a Secret of the same name, with the key user.creds.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: admin
  namespace: app-namespace
spec:
  accountRef: { name: services, namespace: nats-cluster }
  ruleRef: { name: admin, namespace: nats-cluster }
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: requestor
  namespace: app-namespace
spec:
  accountRef: { name: services, namespace: nats-cluster }
  ruleRef: { name: requestor, namespace: nats-cluster }
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: responder
  namespace: app-namespace
spec:
  accountRef: { name: services, namespace: nats-cluster }
  ruleRef: { name: responder, namespace: nats-cluster }
---
# It names no rule, so it is kept to the sandbox.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: guest
  namespace: app-namespace
spec:
  accountRef: { name: services, namespace: nats-cluster }
