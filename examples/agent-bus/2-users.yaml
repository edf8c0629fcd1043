# Hands out the tasks of one environment, and hears every result and event there.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: dispatcher
  namespace: nats-cluster
spec:
  accountRef: { name: agents }
  ruleRef: { name: default-user }
  permissions:
    pub: { allow: ['agents.prod.task.>'] }
    sub: { allow: ['agents.prod.result.>', 'agents.prod.event.>'] }
---
# A worker is a scope and two tags.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: billing-worker
  namespace: app-namespace
spec:
  accountRef: { name: agents, namespace: nats-cluster }
  scope: worker
  tags: ['env:prod', 'domain:billing']
---
# A tag with several values grants each of them.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata:
  name: research-worker
  namespace: app-namespace
spec:
  accountRef: { name: agents, namespace: nats-cluster }
  scope: worker
  tags: ['env:prod', 'domain:search', 'domain:summaries']
