# One user in each account. They need no rights in the other accounts.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: weather-station
  namespace: app-namespace
spec:
  accountRef: { name: weather, namespace: nats-cluster }
  ruleRef: { name: default-user }
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: geo-service
  namespace: app-namespace
spec:
  accountRef: { name: geo, namespace: nats-cluster }
  ruleRef: { name: default-user }
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: travel-site
  namespace: app-namespace
spec:
  accountRef: { name: travel, namespace: nats-cluster }
  ruleRef: { name: default-user }
