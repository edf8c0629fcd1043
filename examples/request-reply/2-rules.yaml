# A rule is a role. Editing one re-issues its users and revokes their old JWTs.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUserRule
metadata:
  name: admin
  namespace: nats-cluster
spec:
  description: Uses every subject.
  # Spelled out, because a user with no subjects at all gets the account's default_permissions.
  pubAllow: ['>']
  subAllow: ['>']
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUserRule
metadata:
  name: requestor
  namespace: nats-cluster
spec:
  description: Sends requests and reads the replies.
  pubAllow: ['time.>']
  # Its clients must be set to this prefix. They cannot read replies that go to other inboxes.
  inboxPrefix: _INBOX_requestor
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUserRule
metadata:
  name: responder
  namespace: nats-cluster
spec:
  description: Answers requests, as a member of one queue group.
  # "subject queue": it may subscribe only in the group clocks, so each request reaches one responder.
  subAllow: ['time.> clocks']
  # It may reply once to each request. Beyond that, it may publish only to pubAllow.
  respMax: 1
  respTtl: 30s
  pubAllow: [public.clock.started]
