// Two replicas, and what they expose.
import { expect, test } from 'vitest';
import { eventually, scenario, type ProductProcess } from '../../testbed/index.ts';
import { accountWithUser, inBatches, range, refused } from './support.ts';

const leads = async (replica: ProductProcess) => (await replica.metrics()).sum('leader_election_master_status') === 1;

test('a standby takes over after a stop, a kill and a freeze, and the thawed leader does no harm', async () => {
  const t = await scenario({
    dedicated: true,
    namespaces: ['nats-jwt-operator-system'],
    proxy: true,
    operatorArgs: ['--leader-elect', '--leader-elect-lease-duration=6s'],
  });
  await t.bootstrap();
  const { account, user, creds } = await accountWithUser(t, 'app');
  const [first, second] = [t.operatorProcess, await t.startOperator()];
  expect(
    await t.find({ apiVersion: 'coordination.k8s.io/v1', kind: 'Lease', name: '88cf60bd.deinstapel.de' }),
  ).not.toBeNull();
  expect(await leads(second)).toBe(false);
  expect((await second.probe('/readyz')).status).toBe(200);

  // The standby's cache is warm: it takes over without listing the users again.
  const reads = () =>
    t.proxy.requests.filter(({ method, path }) => method === 'GET' && path.includes('/natsusers?')).length;
  const before = reads();
  expect(before).toBeGreaterThan(0);
  expect(await first.stop()).toBe(0);
  await accountWithUser(t, 'after-stop');
  expect(reads()).toBe(before);

  await first.start();
  await second.kill();
  await accountWithUser(t, 'after-kill');

  await second.start();
  first.freeze();
  await t.delete(user);
  await refused(t, creds);
  await t.gone(user);
  const { jwt, publicKey } = (await t.ready(account)).status!;
  await second.idle();
  const writes = () => t.proxy.writes.filter(({ path }) => !path.includes('/leases')).length;
  const writesBefore = writes();
  first.thaw();
  await eventually(() => !first.running);
  expect(writes()).toBe(writesBefore);
  expect(t.nats.server().storedJwt(publicKey)).toBe(jwt);
  expect(await t.nats.admits(creds)).toBe(false);
});

test('metrics tell expiry, delivery and sizes, in a bounded number of series', async () => {
  const t = await scenario();
  await t.bootstrap();
  const { account, user } = await accountWithUser(t, 'app');
  await t.delete(user);
  await t.gone(user);
  await inBatches(range(120), (index) => t.admin.create(t.user(`user-${index}`, { ttl: `${index + 1}h` })));
  const soonest = await t.ready({ kind: 'NatsUser', name: 'user-0' });
  const { status } = await t.ready(account);
  await eventually(
    async () =>
      (await t.operatorProcess.metrics()).sum('nats_jwt_objects', { kind: 'NatsUser', ready: 'True' }) === 121,
  );

  const metrics = await t.operatorProcess.metrics();
  const text = await (await fetch(`http://${await t.operatorProcess.address('metrics')}/metrics`)).text();
  expect(text.match(/^nats_jwt_expiration_timestamp_seconds/gm)).toHaveLength(100);
  expect(metrics.sum('nats_jwt_expiration_timestamp_seconds', { name: 'user-0' })).toBe(
    Date.parse(soonest.status!.expiresAt) / 1000,
  );
  expect(metrics.sum('nats_jwt_renewal_timestamp_seconds', { name: 'user-0' })).toBe(
    Date.parse(soonest.status!.renewAt) / 1000,
  );
  expect(metrics.sum('nats_jwt_account_size_bytes', { name: 'app' })).toBe(status!.jwt.length);
  expect(metrics.sum('nats_jwt_account_revocations', { name: 'app' })).toBe(1);
  expect(metrics.sum('nats_jwt_servers_confirmed')).toBe(1);
  expect(metrics.sum('nats_jwt_delivery_lag_seconds_count')).toBeGreaterThanOrEqual(3);
});
