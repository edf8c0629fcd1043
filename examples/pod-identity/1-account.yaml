apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: jobs
  namespace: nats-cluster
spec:
  operatorRef: { name: root-operator }
  ruleRef: { name: default-account }
  scopes:
    - name: job
      permissions:
        pub: { allow: ['jobs.{{tag(job)}}.>'] }
        sub: { allow: ['jobs.>'] }
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsIdentityProvider
metadata:
  name: jobs
  namespace: nats-cluster
spec:
  accountRef: { name: jobs }
  serviceAccounts: { audiences: [nats] }
  grants:
    # Any pod can ask for a token with this audience, so always match on the namespace.
    - match: { namespace: app-namespace }
      scope: job
      tags: { job: name }
