# An account is a subject space of its own: its users see no other account's messages.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: app-account
  namespace: nats-cluster
spec:
  operatorRef:
    name: root-operator
  # Only these namespaces may have users of this account. Its own namespace is not implied.
  allowedUserNamespaces: [app-namespace]
  # -1 is unlimited. A limit that is left out is 0, which allows nothing.
  limits:
    conn: -1
    imports: -1
    exports: -1
    subs: -1
    payload: -1
    data: -1
