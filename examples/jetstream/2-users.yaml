# Creates streams, consumers and buckets. NACK connects as this user.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: app-jetstream-admin
  namespace: app-namespace
spec:
  accountRef: { name: orders, namespace: nats-cluster }
  permissions:
    pub: { allow: ['$JS.>'] }
    sub: { allow: ['_INBOX.>'] }
---
# Publishes with acknowledgement, and cannot read the stream.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: producer
  namespace: app-namespace
spec:
  accountRef: { name: orders, namespace: nats-cluster }
  inboxPrefix: _INBOX_producer
  jetstream:
    streams: [{ name: ORDERS, access: [publish], subjects: ['orders.>'] }]
---
# Pulls from one durable consumer, and cannot make another.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: packer
  namespace: app-namespace
spec:
  accountRef: { name: orders, namespace: nats-cluster }
  inboxPrefix: _INBOX_packer
  jetstream:
    streams: [{ name: ORDERS, access: [consume], consumers: [packer] }]
---
# Gets, lists and watches the keys of one bucket.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: settings-reader
  namespace: app-namespace
spec:
  accountRef: { name: orders, namespace: nats-cluster }
  inboxPrefix: _INBOX_settings
  jetstream:
    kv: [{ name: settings, access: [read] }]
---
# Stores and fetches objects.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: archivist
  namespace: app-namespace
spec:
  accountRef: { name: orders, namespace: nats-cluster }
  inboxPrefix: _INBOX_archivist
  jetstream:
    objectStores: [{ name: invoices, access: [read, write] }]
