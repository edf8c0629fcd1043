# The preset default-account lifts every limit and leaves JetStream off.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: services
  namespace: nats-cluster
spec:
  operatorRef: { name: root-operator }
  ruleRef: { name: default-account }
  allowedUserNamespaces: [app-namespace]
  # Users that name no rule get this one. It sets no subjects, so the permissions below apply to them.
  defaultUserRule: default-user
  default_permissions:
    pub: { allow: ['sandbox.>'] }
    sub: { allow: ['sandbox.>', 'public.>'] }
