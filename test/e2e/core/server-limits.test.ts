// Servers whose limits are not the defaults.
import { expect, test } from 'vitest';
import { Annotation } from '../../../src/api/names.ts';
import { closed, eventually, scenario } from '../../testbed/index.ts';
import { ROOT, accountClaims, accountWithUser, admitted, inBatches, nextCreds, range, refused } from './support.ts';

test('with a small max_payload, more revocations than fit end access all the same', async () => {
  const t = await scenario({ namespaces: ['main', 'crowd'], admissionPolicy: true });
  await t.bootstrap({ config: 'max_payload: 8KB' });
  const { account, user, creds } = await accountWithUser(t, 'app', { keys: { rotateWhenFull: false } });
  const crowd = range(100).map((index) => t.user(`user-${index}`, {}, 'crowd'));
  const ended: string[] = [];
  await inBatches(crowd, async (each) => ended.push(await t.creds(await t.admin.create(each))));
  await inBatches(crowd, (each) => t.delete(each));
  await inBatches(crowd, (each) => t.gone(each));
  await t.condition(account, 'Delivered');
  await inBatches(ended, (each) => refused(t, each));
  expect((await accountClaims(t, account)).nats.revocations).toHaveProperty(['*']);

  const current = await nextCreds(t, user, creds);
  await admitted(t, current);
  const connection = await t.nats.connect(current);
  await t.delete(account);
  await closed(connection);
  await t.gone(account);
});

const LONG = {
  mappings: Object.fromEntries(range(100).map((index) => [`from.${index}`, [{ subject: 'x'.repeat(60) }]])),
};

test('a revocation that is too long for max_payload is delivered once a reload raises that', async () => {
  const t = await scenario({ operatorArgs: ['--check-interval=1s'] });
  await t.bootstrap();
  const { account, user, creds } = await accountWithUser(t, 'app', LONG);
  t.nats.server().options.config = 'max_payload: 8KB';
  await t.nats.restart();
  await t.delete(user);
  await t.condition(account, 'Delivered', { status: 'False', message: 'raise max_payload' });

  t.nats.server().options.config = 'max_payload: 1MB';
  await t.nats.server().reload();
  await refused(t, creds);
});

test('an edit that is too long for a leaf stays refused while that is away, so revocations still reach it', async () => {
  const t = await scenario({ operatorArgs: ['--check-interval=1s'] });
  await t.bootstrap({ leafnodes: true, jetstream: false });
  const system = await t.ready(
    await t.patch({ kind: 'NatsAccount', name: 'root-system' }, { spec: { limits: { leaf: -1 } } }),
  );
  const link = await t.creds(await t.apply(t.user('link', { accountRef: { name: 'root-system' } })));
  const { account, user, creds } = await accountWithUser(t, 'app');
  await eventually(async () => expect(await t.authConf()).toContain(system.status!.jwt));
  const leaf = await t.nats.startLeaf({
    ...{ name: 'site', authConf: await t.authConf(), jetstream: false, config: 'max_payload: 8KB' },
    remotes: [{ account: system.status!.publicKey, creds: link }],
  });
  const report = async () => (await t.get(ROOT)).status!.accountServer;
  await eventually(async () => expect((await report()).servers).toHaveLength(2));

  await leaf.stop();
  await eventually(async () => expect((await report()).servers).toHaveLength(1));
  await t.operatorProcess.restart();
  await t.condition(await t.patch(account, { spec: LONG }), 'Stalled', { reason: 'TooLarge' });
  await leaf.start();
  await t.delete(user);
  await refused(t, creds);
  await eventually(async () => expect((await t.get(account)).status!.delivery.summary).toBe('2/2'));
  expect(await leaf.admits(creds)).toBe(false);
});

test('going back to flat limits is in force, unless a stream was made under the tiers', async () => {
  const t = await scenario();
  await t.bootstrap();
  const flat = { spec: { limits: { disk_storage: '100Mi', tiered_limits: null } } };
  const tiered = { spec: { limits: { disk_storage: null, tiered_limits: { R1: { disk_storage: '100Mi' } } } } };
  const { account, creds } = await accountWithUser(t, 'app', { limits: { disk_storage: '100Mi' } });
  const connection = await t.nats.connect(creds);
  const { streams } = await connection.jetstreamManager();
  const breaks = async (patch: object, message: string) =>
    t.condition(await t.patch(account, patch), 'Stalled', { reason: 'NotInForce', message });
  await streams.add({ name: 'OLD', subjects: ['old'] });
  await breaks(tiered, 'started under flat limits');
  await t.ready(await t.patch(account, flat));

  await breaks(tiered, 'started under flat limits');
  await streams.add({ name: 'NEW', subjects: ['new'] });
  await breaks(flat, 'started under tiered limits');
  await connection.jetstream().publish('old');
  await expect(connection.jetstream().publish('new')).rejects.toThrow();
  await streams.delete('NEW');
  await t.ready(await t.patch(account, { metadata: { annotations: { [Annotation.reconcile]: 'now' } } }));
});

test("a JWT beyond the default CONNECT line is issued once the servers' max_control_line allows it", async () => {
  const t = await scenario();
  await t.bootstrap();
  await t.ready(await t.apply(t.account('app', { limits: { disk_storage: -1 } })));
  const jetstream = {
    streams: range(4).map((index) => ({ name: `STREAM_${index}`, access: ['consume', 'manage'] })),
    kv: range(3).map((index) => ({ name: `bucket_${index}`, access: ['read', 'write'] })),
  };
  const user = await t.apply(t.user('wide', { jetstream }));
  await t.condition(user, 'Stalled', { message: 'raise max_control_line' });

  t.nats.server().options.config = 'max_control_line: 16384';
  await t.nats.restart();
  await eventually(async () => (await t.find(t.secretRef(user))) !== null);
  const creds = await t.creds(user);
  expect(creds.length).toBeGreaterThan(4096);
  expect(await t.nats.admits(creds)).toBe(true);
});

test('an account whose storage the server cannot give is not Ready until it asks for less', async () => {
  const t = await scenario();
  await t.bootstrap({ jetstream: false, config: 'jetstream { store_dir: "./store", max_file_store: 1GB }' });
  const account = await t.apply(t.account('app', { limits: { disk_storage: '5Gi' } }));
  await t.condition(account, 'Stalled', { reason: 'NotInForce', message: /disk_storage.*nats-0/ });
  await t.ready(await t.patch(account, { spec: { limits: { disk_storage: '100Mi' } } }));
  const manager = await (await t.nats.connect(await t.creds(await t.apply(t.user('app-user'))))).jetstreamManager();
  expect((await manager.streams.add({ name: 'ORDERS' })).config.name).toBe('ORDERS');
});
