import { expect, test } from 'vitest';
import { ACCOUNT, IDENTITY_PROVIDER, OPERATOR } from '../../api/kinds.ts';
import { MemoryCluster } from '../../memory-cluster/memory-cluster.ts';

const named = (name: string) => ({ namespace: 'main', name });

test.each([
  ['pod.{{tag(ns)}}.{{tag(name)}}', 'Valid'],
  ['{{account-name()}}-{{tag(name)}}.x-{{tag(ns)}}', 'Valid'],
  ['pod.{{tag(ns)}}-{{tag(name)}}.>', 'InvalidSpec'],
  ['pod.{{name()}}{{tag(ns)}}', 'InvalidSpec'],
])('a login grant whose scope has %s is %s', (subject, reason) => {
  const cluster = new MemoryCluster();
  cluster.apply(OPERATOR, named('root'), {});
  const scopes = [{ name: 'pod', permissions: { pub: { allow: [subject] } } }];
  cluster.apply(ACCOUNT, named('app'), { operatorRef: { name: 'root' }, limits: { conn: -1 }, scopes });
  cluster.apply(IDENTITY_PROVIDER, named('pods'), {
    accountRef: { name: 'app' },
    serviceAccounts: { audiences: ['nats'] },
    grants: [{ scope: 'pod', tags: { ns: 'namespace', name: 'name' } }],
  });
  cluster.settle();
  const verdict = cluster.planOf(IDENTITY_PROVIDER, named('pods'))?.verdict;
  expect(verdict?.reason, verdict?.message).toBe(reason);
});
