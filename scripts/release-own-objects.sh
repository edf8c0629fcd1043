#!/bin/sh
# For `make uninstall`: deletes the accounts and users that the operator made itself, without waiting for it.
# It makes them again for as long as it runs, so they are still there, with its finalizer, once it is gone.
set -eu
: "${KUBECTL:=kubectl}"

own='{{range .items}}{{$own := false}}
{{- range .metadata.ownerReferences}}{{if eq .kind "NatsOperator"}}{{$own = true}}{{end}}{{end}}
{{- range $key, $value := .metadata.labels}}
  {{- if and (eq $key "app.kubernetes.io/managed-by") (eq $value "nats-jwt-operator")}}{{$own = true}}{{end}}
{{- end}}
{{- if $own}}{{.metadata.namespace}} {{.metadata.name}}{{"\n"}}{{end}}{{end}}'

for kind in natsusers.nats.deinstapel.de natsaccounts.nats.deinstapel.de; do
  installed=$($KUBECTL get customresourcedefinition "$kind" --ignore-not-found --output=name)
  [ -n "$installed" ] || continue
  objects=$($KUBECTL get "$kind" --all-namespaces --output=go-template="$own")
  [ -n "$objects" ] || continue
  echo "$objects" | while read -r namespace name; do
    object="--namespace=$namespace $kind/$name"
    # In this order, because the admission policy puts the finalizer back on an object that is not being deleted.
    $KUBECTL delete $object --ignore-not-found --wait=false
    $KUBECTL patch $object --type=merge --patch='{"metadata":{"finalizers":null}}' ||
      [ -z "$($KUBECTL get $object --ignore-not-found --output=name)" ]
  done
done
