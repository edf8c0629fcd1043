# Values for the official NATS chart, for the NatsOperator `root-operator` in the same namespace.
config:
  # Gives each pod a volume claim at this directory, which must be the NatsOperator's `spec.resolver.dir`.
  resolver:
    enabled: true
    dir: /data/resolver
  # The chart's own `resolver` block would replace the one in auth.conf.
  patch:
    - { op: remove, path: /resolver }
  merge:
    # Relative to /etc/nats-config.
    00$include: ../custom-auth/auth.conf

container:
  patch:
    - op: add
      path: /volumeMounts/-
      # The reloader sees the mounts under /etc.
      value: { name: auth-config, mountPath: /etc/custom-auth, readOnly: true }

statefulSet:
  patch:
    - op: add
      path: /spec/template/spec/volumes/-
      value:
        name: auth-config
        secret: { secretName: root-operator-server-config }
