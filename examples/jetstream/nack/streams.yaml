# For NACK, the NATS controller for streams. Its Account says where to connect, and as whom.
apiVersion: jetstream.nats.io/v1beta2
kind: Account
metadata:
  name: orders
  namespace: app-namespace
spec:
  servers: [nats://nats.nats-cluster.svc:4222]
  # The Secret of the NatsUser of that name. A re-issue changes its content, never its name or key.
  creds:
    secret: { name: app-jetstream-admin }
    file: user.creds
---
apiVersion: jetstream.nats.io/v1beta2
kind: Stream
metadata:
  name: orders
  namespace: app-namespace
spec:
  account: orders
  name: ORDERS
  subjects: ['orders.>']
  storage: file
---
apiVersion: jetstream.nats.io/v1beta2
kind: Consumer
metadata:
  name: packer
  namespace: app-namespace
spec:
  account: orders
  streamName: ORDERS
  durableName: packer
  ackPolicy: explicit
