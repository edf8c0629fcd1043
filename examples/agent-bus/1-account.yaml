# Subjects are agents.<env>.<task|result|event>.<domain>.<anything>.
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata:
  name: agents
  namespace: nats-cluster
spec:
  operatorRef: { name: root-operator }
  ruleRef: { name: default-account }
  # Only this namespace may make users with permissions of their own, such as the dispatcher.
  allowedUserNamespaces: [nats-cluster]
  scopes:
    # One scope serves every worker: the server fills in the user's tags at each login.
    # Editing it changes no worker's Secret.
    - name: worker
      # This namespace can get workers and nothing else. Whoever writes NatsUsers there chooses their tags.
      # To tie a domain to a namespace instead, use {{tag(k8s-namespace)}}.
      allowedUserNamespaces: [app-namespace]
      permissions:
        sub:
          allow: ['agents.{{tag(env)}}.task.{{tag(domain)}}.>']
        pub:
          allow:
            - 'agents.{{tag(env)}}.result.{{tag(domain)}}.>'
            - 'agents.{{tag(env)}}.event.{{tag(domain)}}.>'
      limits: { payload: 256Ki }
