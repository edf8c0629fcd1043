// The Go operator's documented walk-through, with its names and manifests, against a cluster-wide operator.
import { describe, expect, test } from 'vitest';
import {
  NatsCluster,
  canPublish,
  canSubscribe,
  eventually,
  readOnlyAccountRules,
  sharedScenario,
} from '../../testbed/index.ts';
import { admitted, refused } from './support.ts';

const OPERATOR = `
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsOperator
metadata: {namespace: nats-cluster, name: root-operator}
spec:
  signingKeys: []
`;
const ACCOUNT_AND_USER = `
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsAccount
metadata: {namespace: nats-cluster, name: app-account}
spec:
  operatorRef: {name: root-operator}
  allowedUserNamespaces: [app-namespace]
  imports: []
  exports: []
  limits: {conn: -1, imports: -1, exports: -1, subs: -1, payload: -1, data: -1}
---
apiVersion: nats.deinstapel.de/v1alpha1
kind: NatsUser
metadata: {namespace: app-namespace, name: app-backend}
spec:
  accountRef: {namespace: nats-cluster, name: app-account}
  limits: {payload: -1, subs: -1, data: -1}
  permissions:
    sub: {allow: ["app.input.>", "app.process.data"]}
    pub: {allow: ["app.output.>"]}
    resp: {max: 1, ttl: -1}
`;

describe('the walk-through', () => {
  const t = sharedScenario({ dedicated: true, namespaces: ['nats-cluster', 'app-namespace'] });

  test('gives a user exactly its permissions, through an account server with the read-only Role', async () => {
    const [operator] = await t.apply(OPERATOR);
    await t.ready(operator!);
    t.nats = await NatsCluster.start(await t.authConf('root-operator'));
    await t.startAccountServer({ operator: 'root-operator', rules: readOnlyAccountRules });
    const [, user] = await t.apply(ACCOUNT_AND_USER);
    const creds = await t.creds(user!);
    await admitted(t, creds);

    const backend = await t.nats.connect(creds);
    expect(await canPublish(backend, 'app.output.done')).toBe(true);
    expect(await canPublish(backend, 'app.input.x')).toBe(false);
    expect(await canSubscribe(backend, 'app.input.>')).toBe(true);
    expect(await canSubscribe(backend, 'app.output.>')).toBe(false);

    backend.subscribe('app.process.data', { callback: (_, message) => void message.respond('done') });
    await backend.flush();
    const caller = await t.apply(t.user('caller', { accountRef: { name: 'app-account' } }, 'app-namespace'));
    const reply = await (
      await t.nats.connect(await t.creds(caller))
    ).request('app.process.data', '', { timeout: 30_000 });
    expect(reply.string()).toBe('done');

    await t.delete({ kind: 'NatsAccount', name: 'app-account' });
    await refused(t, creds);
  });

  test('kubectl lists, explains and abbreviates the kinds', async () => {
    const listed = await eventually(() => t.cluster.kubectl(['get', 'nats', '-n', 'nats-cluster']));
    expect(listed.stdout).toMatch(
      /READY +SECRET +RESTART +STATUS +AGE\n\S+root-operator +True +root-operator-server-config/,
    );
    expect((await t.cluster.kubectl(['get', 'natsusr', '-n', 'nats-cluster'])).stdout).toContain('root-operator-jwt');
    const explained = await t.cluster.kubectl(['explain', 'natsaccount.spec.limits.conn']);
    expect(explained.stdout).toContain('Client connections.');
  });

  test.each([
    ['spec.permissions.pub.allow[0]', 'NatsUser', { permissions: { pub: { allow: ['a..b'] } } }],
    ['spec.ttl', 'NatsUser', { ttl: 'a day' }],
    ['spec.publicKey', 'NatsUser', { publicKey: 'not a key' }],
    ['spec.allowed_connection_types[0]', 'NatsUser', { allowed_connection_types: ['PIGEON'] }],
    ['spec.limits.disk_storage', 'NatsAccount', { limits: { disk_storage: '10GB' } }],
    ['spec.exports[0].type', 'NatsAccount', { exports: [{ subject: 'a', type: 3 }] }],
    ['spec.scopes[1]', 'NatsAccount', { scopes: [{ name: 'a' }, { name: 'a' }] }],
  ])('a bad %s is refused when applied', async (field, kind, spec) => {
    await expect(t.admin.create(kind === 'NatsUser' ? t.user('bad', spec) : t.account('bad', spec))).rejects.toThrow(
      field,
    );
  });

  test('secretName cannot change', async () => {
    const user = await t.apply(t.user('named', { secretName: 'one' }));
    await expect(t.patch(user, { spec: { secretName: 'two' } })).rejects.toThrow('secretName cannot change');
    await expect(t.patch(user, { spec: { secretName: null } })).rejects.toThrow('secretName cannot change');
  });

  test('a namespace that holds the operator, its accounts and their streams ends', async () => {
    await t.bootstrap();
    await t.ready(await t.apply(t.account('app', { limits: { disk_storage: -1 } })));
    const connection = await t.nats.connect(await t.creds(await t.apply(t.user('local'))));
    await (await connection.jetstreamManager()).streams.add({ name: 'KEPT' });
    await t.admin.delete({ kind: 'Namespace', name: 'nats-cluster' });
    await t.gone({ kind: 'Namespace', name: 'nats-cluster' });
  });
});
