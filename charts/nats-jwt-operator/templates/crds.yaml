{{- if .Values.crds.enabled }}
{{- range $path, $_ := .Files.Glob "files/crds/nats.*.yaml" }}
{{- /* Read as data, because their descriptions hold NATS's own {{templates}}. */}}
{{- $crd := $.Files.Get $path | fromYaml }}
{{- $keep := dict "helm.sh/resource-policy" "keep" "argocd.argoproj.io/sync-options" "Prune=false,Delete=false" }}
---
apiVersion: {{ $crd.apiVersion }}
kind: {{ $crd.kind }}
{{ include "nats-jwt-operator.metadata" (dict "root" $ "name" $crd.metadata.name "annotations" $keep) }}
spec: {{ toJson $crd.spec }}
{{- end }}
{{- end }}
