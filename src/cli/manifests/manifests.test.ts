import { expect, test } from 'vitest';
import { formatFinding } from './findings.ts';
import { Input } from './manifests.ts';

const clean = `apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata: {name: a, namespace: default}
spec:
  accountRef: {name: shop}
  expiresAt: "2035-01-31T12:00:00Z"
`;
const exported = `apiVersion: v1
items:
- apiVersion: nats.deinstapel.de/v1alpha1
  kind: NatsUser
  metadata:
    annotations: {kubectl.kubernetes.io/last-applied-configuration: "{}"}
    creationTimestamp: 2030-01-01T00:00:00Z
    finalizers: [nats.deinstapel.de/jwt-operator]
    generation: 7
    managedFields: [{manager: kubectl}]
    name: a
    resourceVersion: "12"
    uid: 0b9c
  spec:
    accountRef: {name: shop, namespace: null}
    expiresAt: 2035-01-31T12:00:00Z
    tags:
  status: {publicKey: UABC}
kind: List
metadata: {resourceVersion: ""}
`;

function read(text: string) {
  const { objects, findings } = new Input().addText('f', text);
  return {
    objects: [...objects.values()].map(({ kind, metadata, spec }) => ({ kind: kind.kind, metadata, spec })),
    findings: findings.list().map((finding) => formatFinding(finding)),
  };
}

test('the output of kubectl get gives what the clean file does, with its own lines', () => {
  expect(read(clean)).toMatchObject({ objects: [{ kind: 'NatsUser' }], findings: [] });
  expect(read(exported)).toEqual(read(clean));
  expect(read(exported.replace('kind: List', 'kind: LIST'))).toEqual(read(clean));
  expect(read(exported.replace('uid:', 'namepsace:')).findings).toEqual([
    'f:13: NatsUser/a: metadata.namepsace: is not a known field; did you mean namespace?',
  ]);
});

test.each([
  [`\`\`\`yaml\n${clean}`, 'Markdown fence'],
  [clean.replace('apiVersion: ', 'apiVersion:\u00a0'), 'no-break space'],
  ['// users\n{\n"a": 1}', 'JSON has none'],
  [clean.replace('name: a', 'name: no'), 'YAML reads this as false, so put it in quotes'],
  [clean.replace(/^(apiVersion|kind).*\n/gm, ''), 'needs apiVersion and kind'],
  [`${clean}  aud: ${'x'.repeat(1_600_000)}`, '1.5 MiB'],
  ['\n', 'warning: is empty'],
])('what cannot be taken as it is gets its cause (%#)', (text, cause) => {
  expect(read(text).findings).toEqual([expect.stringContaining(cause)]);
});
