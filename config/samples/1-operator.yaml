# The root of trust. It yields the Secret root-operator-server-config, whose auth.conf the NATS servers include.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsOperator
metadata:
  name: root-operator
  namespace: nats-cluster
spec:
  # Where to deliver accounts. Leave this out if you run account servers of your own.
  servers:
    urls: [nats://nats.nats-cluster.svc:4222]
