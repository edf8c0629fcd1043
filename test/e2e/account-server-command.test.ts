// The account-server command against the real API server. The tests write the status that a controller would.
import { mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Annotation, ConfigMapRole, Label } from '../../src/api/names.ts';
import { type Tombstone, tombstoneData, tombstoneName } from '../../src/api/tombstone.ts';
import {
  NatsCluster,
  TcpProxy,
  cli,
  closed,
  eventually,
  readManifests,
  readOnlyAccountRules,
  repositoryPath,
  scenario,
  temporaryDirectory,
} from '../testbed/index.ts';
import type { NatsClusterOptions } from '../testbed/nats-cluster.ts';
import type { ScenarioOptions } from '../testbed/scenario.ts';
import { TestOperator, admits, idOf, withJetStream } from './account-server/fixture.ts';

const shippedRules = readManifests(repositoryPath('config/default/shared-roles.yaml')).find(({ metadata }) =>
  metadata.name.endsWith('-account-server'),
)!.rules;

async function setUp(natsOptions: NatsClusterOptions = {}, options: ScenarioOptions = {}) {
  const operator = new TestOperator();
  const [t, nats] = await Promise.all([
    scenario({ start: false, ...options }),
    NatsCluster.start(operator.authConf(), natsOptions),
  ]);
  t.nats = nats;
  const publicKey = operator.key.publicKey;
  const [root, object] = await t.apply([t.operator(), t.account()]);
  await t.admin.patchStatus(root, { publicKey, systemAccount: operator.system.id });
  return {
    t,
    nats,
    operator,
    object,
    app: operator.account(),
    start: (command: Parameters<typeof t.startAccountServer>[0] = {}) =>
      t.startAccountServer({ creds: operator.creds, rules: shippedRules, ...command }),
    issue: async (jwt: string) => {
      await t.admin.patchStatus(object, { jwt, operator: { namespace: t.ns(), name: 'root', publicKey } });
      return jwt;
    },
    delivered: (jwt: string, servers = 1) => {
      const delivery = { jwtId: idOf(jwt), servers, confirmed: servers, summary: `${servers}/${servers}` };
      return eventually(async () => expect((await t.get(object)).status.delivery).toEqual(delivery));
    },
    report: async () => (await t.get(root)).status.accountServer,
    bury: (tombstone: Tombstone, namespace = t.ns()) => {
      const labels = { [Label.role]: ConfigMapRole.deletedAccount };
      const metadata = { name: tombstoneName(tombstone.account), namespace, labels };
      return t.apply({ apiVersion: 'v1', kind: 'ConfigMap', metadata, data: tombstoneData(tombstone) });
    },
  };
}

test('delivers and reports over mutual TLS, writes nothing on a restart, and carries out a deletion', async () => {
  const { t, nats, app, object, start, issue, delivered, report, bury } = await setUp(
    { tls: 'mutual' },
    { proxy: true },
  );
  const directory = temporaryDirectory('tls');
  const env: Record<string, string> = {};
  for (const [name, pem] of Object.entries(nats.clientTls!)) {
    writeFileSync((env[`NATS_${name.toUpperCase()}_FILE`] = join(directory, name)), pem);
  }
  t.proxy.inject({ status: 500, match: /^PATCH/, times: 6 });
  const server = await start({ env });
  await delivered(await issue(app.sign(withJetStream)));
  await eventually(async () =>
    expect(await report()).toMatchObject({ connected: true, servers: [{ name: 'nats-0' }] }),
  );
  expect((await server.metrics()).sum('nats_jwt_account_pushes_total')).toBe(1);

  expect(await server.stop()).toBe(0);
  const writes = t.proxy.writes.length;
  await server.start();
  await eventually(async () => (await server.metrics()).sum('workqueue_adds_total', { name: 'account-report' }) > 0);
  await server.idle();
  expect(t.proxy.writes).toHaveLength(writes);

  const client = await nats.connect(app.creds());
  await (await client.jetstreamManager({ timeout: 30_000 })).streams.add({ name: 'orders', subjects: ['orders'] });
  // For a tenant's account the operator takes Orphan for Protect, and waits for this report.
  await t.patch(object, { metadata: { finalizers: ['example.com/hold'] }, spec: { deletionPolicy: 'Orphan' } });
  await t.delete(object);
  await eventually(async () => expect((await t.get(object)).status.streams.names).toEqual(['orders']));
  const tombstone = app.tombstone(true);
  await bury(tombstone);
  await closed(client);
  await eventually(() => nats.server().storedJwt(app.id) === null);
  expect(nats.server().log).toContain(`Purge request for account ${app.id}`);
  expect(server.output).not.toContain('redacted');
  expect([t.proxy.forbidden, t.proxy.requests.filter(({ path }) => path.includes('secrets'))]).toEqual([[], []]);
});

test('compares an account with the servers when the reconcile annotation asks', async () => {
  const { t, nats, app, object, start, issue, delivered } = await setUp();
  const server = await start({ args: ['--check-interval=1h'] });
  const jwt = await issue(app.sign());
  await delivered(jwt);
  await server.idle();
  nats.server().wipeResolver();
  await t.patch(object, { metadata: { annotations: { [Annotation.reconcile]: 'now' } } });
  await eventually(() => nats.server().storedJwt(app.id) === jwt);
});

test('delivers under the Role of the Go account server, and says once what it may not do', async () => {
  const { t, nats, app, object, start } = await setUp();
  const server = await start({ rules: readOnlyAccountRules, args: ['--zap-devel', '--zap-encoder=json'] });
  for (const jwt of [app.sign(), app.sign(), app.revoking()]) {
    await t.admin.patchStatus(object, { jwt });
    await eventually(() => nats.server().storedJwt(app.id) === jwt);
  }
  expect(await admits(nats, app.creds())).toBe(false);
  await server.idle();
  const warnings = server.logs.filter(({ level }) => level === 'warn').map(({ msg }) => msg.split(',')[0]);
  expect(warnings.sort()).toEqual([
    'may not patch natsaccounts/status',
    'may not read configmaps',
    'may not read natsoperators',
  ]);
});

test('waits for its creds file, and follows it as a kubelet swaps it', async () => {
  const { nats, operator, app, start, issue, delivered, report } = await setUp();
  const directory = temporaryDirectory('mount');
  symlinkSync('..data/user.creds', join(directory, 'user.creds'));
  const mount = (version: string, creds: string) => {
    mkdirSync(join(directory, version));
    writeFileSync(join(directory, version, 'user.creds'), creds);
    symlinkSync(version, join(directory, '..next'));
    renameSync(join(directory, '..next'), join(directory, '..data'));
  };
  const server = await start({ env: { NATS_CREDS_FILE: join(directory, 'user.creds') }, until: 'listening' });
  const notReady = (reason: string) =>
    eventually(async () =>
      expect(await server.probe('/readyz')).toEqual({ status: 503, body: expect.stringContaining(reason) }),
    );
  await notReady('user.creds (ENOENT)');

  const jwt = await issue(app.sign());
  await operator.push(nats, jwt);
  mount('1', app.creds());
  await notReady('not in the system account');
  mount('2', operator.system.creds({ pub: { allow: ['$SYS.REQ.CLAIMS.UPDATE'] } }));
  await notReady('may not publish');
  await eventually(async () => expect(await report()).toEqual({ connected: false, message: expect.any(String) }));

  mount('3', operator.creds);
  await server.ready();
  await delivered(jwt);
  await eventually(async () => expect(await report()).toEqual({ connected: true, servers: [expect.anything()] }));
});

test('of two sidecars, a stale one does not go backwards and one that is cut off does not speak for both', async () => {
  const { t, nats, app, start, issue, delivered, report } = await setUp(
    { servers: 3, jetstream: false },
    { proxy: true },
  );
  const link = await TcpProxy.start(nats.server(1).ports.client);
  await issue(app.sign());
  const stale = await start({ url: link.natsUrl, args: ['--check-interval', '1s'] });
  await eventually(() => t.proxy.openWatches === 4);
  await delivered(await issue(app.sign()), 3);
  const pushes = async () => (await stale.metrics()).sum('nats_jwt_account_pushes_total');
  const before = await pushes();
  t.proxy.silenceWatches();

  await start({ url: nats.url });
  const current = await issue(app.revoking());
  await delivered(current, 3);
  await eventually(() =>
    t.proxy.requests.some(({ method, path }) => method === 'GET' && path.endsWith('/natsaccounts/app')),
  );
  await stale.idle();
  expect([await pushes(), await admits(nats, app.creds())]).toEqual([before, false]);

  const earlier = t.proxy.writes.length;
  const written = () => t.proxy.writes.slice(earlier).filter(({ status }) => status === 200);
  link.refuse();
  await eventually(() => expect(written()).toHaveLength(2));
  await stale.idle();
  expect(written().map(({ body }) => JSON.parse(body).status.accountServer.connected)).toEqual([false, true]);
  expect(await report()).not.toHaveProperty('message');
});

test("across namespaces, only a tombstone beside the servers' NatsOperator counts", async () => {
  const { t, nats, operator, app, start, issue, delivered, bury } = await setUp({}, { namespaces: ['main', 'tenant'] });
  await t.apply(t.operator('root', {}, 'tenant'));
  const jwt = await issue(app.sign());
  const other = operator.account();
  await operator.push(nats, other.sign());
  await bury(app.tombstone(true), t.ns('tenant'));
  await bury(other.tombstone());
  await start({ rules: undefined, env: { POD_NAMESPACE: '' } });
  await eventually(() => nats.server().storedJwt(other.id) === null);
  await delivered(jwt);
  expect(await admits(nats, app.creds())).toBe(true);
});

test.each([
  [[], 'set NATS_URL'],
  [['--nats-url', 'nats://user:secret@127.0.0.1:1'], 'with no password'],
  [['--nats-url', '127.0.0.1:1'], 'set NATS_CREDS_FILE'],
  [['--nats-url', '127.0.0.1:1', '--nats-creds-file', 'x', '--nats-cert-file', 'x'], 'NATS_KEY_FILE'],
  [['--check-interval', '0'], 'from 1s to 24h'],
])('refuses the flags %j', async (args, remedy) => {
  const { code, stderr } = await cli(['account-server', ...args], { allowFailure: true });
  expect([code, stderr]).toEqual([2, expect.stringContaining(remedy)]);
});
