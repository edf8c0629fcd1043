// Servers whose limits are not the defaults.
import { expect, test } from 'vitest';
import { closed, eventually, scenario } from '../../testbed/index.ts';
import { accountClaims, accountWithUser, admitted, inBatches, nextCreds, range, refused } from './support.ts';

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
