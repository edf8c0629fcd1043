// Deleting accounts and operators, and servers that were away.
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { closed, eventually, scenario, sharedScenario, type Scenario } from '../../testbed/index.ts';
import { JETSTREAM, ROOT, accountWithUser, admitted, refused } from './support.ts';

async function accountWithStream(t: Scenario, name: string, deletionPolicy?: string) {
  const made = await accountWithUser(t, name, { limits: JETSTREAM, deletionPolicy });
  const connection = await t.nats.connect(made.creds);
  const manager = await connection.jetstreamManager({ timeout: 30_000 });
  await manager.streams.add({ name: 'ORDERS' });
  const store = join(t.nats.server().resolverDirectory, '../store/jetstream');
  const data = join(store, made.account.status!.publicKey, 'streams', 'ORDERS');
  expect(existsSync(data)).toBe(true);
  return { ...made, connection, manager, data };
}

describe('deleting an account', () => {
  const t = sharedScenario({}, (t) => t.bootstrap());

  test('Protect waits while there are streams, names them, and goes on revoking', async () => {
    const { account, user, connection, manager, creds } = await accountWithStream(t, 'protected');
    const other = await t.apply(t.user('other', { accountRef: { name: 'protected' } }));
    const otherCreds = await t.creds(other);
    await t.delete(account);
    await t.condition(account, 'Stalled', { reason: 'StreamsExist', message: '"ORDERS"' });
    await t.operatorProcess.restart();
    await t.delete(other);
    await refused(t, otherCreds);

    await manager.streams.delete('ORDERS');
    await t.gone(account);
    await closed(connection);
    expect(await t.nats.admits(creds)).toBe(false);
    expect(await t.find(t.secretRef(account))).toBeNull();
    await eventually(() => t.nats.server().storedJwt(account.status!.publicKey) === null);
    await t.condition(user, 'Ready', { status: 'False', reason: 'AccountNotFound' });
    await t.delete(user);
    await t.gone(user);
  });

  test('Purge erases the streams', async () => {
    const { account, connection, data } = await accountWithStream(t, 'purged', 'Purge');
    await t.delete(account);
    await closed(connection);
    await eventually(() => !existsSync(data));
  });

  test('Orphan leaves NATS and the Secret alone, and a new object takes them over', async () => {
    const { account, creds, connection } = await accountWithStream(t, 'orphaned', 'Orphan');
    const secret = await t.secret(account);
    await t.delete(account);
    await t.gone(account);
    await t.operatorProcess.idle();
    expect(await t.secret(account)).toEqual(secret);
    const again = await t.ready(await t.apply(t.account('orphaned', { limits: JETSTREAM })));
    expect(again.status!.jwt).toBe(account.status!.jwt);
    expect(await t.nats.admits(creds)).toBe(true);
    expect(connection.isClosed()).toBe(false);
  });

  test("it works with the resolver's file already gone, and with the Secret gone", async () => {
    const { account, creds } = await accountWithUser(t, 'fileless');
    const connection = await t.nats.connect(creds);
    rmSync(join(t.nats.server().resolverDirectory, `${account.status!.publicKey}.jwt`));
    await t.delete(t.secretRef(account));
    await t.delete(account, 'Foreground');
    await closed(connection);
    await t.gone(account);
  });

  test('one that never reconciled can be deleted', async () => {
    const finalizers = ['nats.deinstapel.de/jwt-operator'];
    const account = await t.apply(t.account('stillborn', { operatorRef: { name: 'absent' } }, { finalizers }));
    const user = await t.apply(t.user('stillborn-user', { accountRef: { name: 'stillborn' } }, { finalizers }));
    for (const object of [user, account]) {
      await t.delete(object);
      await t.gone(object);
    }
  });

  test('it ends while NATS is down, and takes effect when NATS returns to a restarted operator', async () => {
    const { account, creds, data } = await accountWithStream(t, 'offline');
    await t.nats.stop();
    await t.delete(account);
    await t.gone(account);
    await t.operatorProcess.restart();
    await t.nats.start();
    await refused(t, creds);
    expect(existsSync(data)).toBe(true);
  });

  test('deleting the operator changes nothing on NATS, and a new one takes over its keys', async () => {
    const { account, creds } = await accountWithUser(t, 'survivor');
    const { status } = await t.ready(ROOT);
    const [authConf, systemCreds] = [await t.authConf(), await t.creds('root-jwt')];
    const system = { kind: 'NatsAccount', name: 'root-system' };
    const judged = async () =>
      (await t.operatorProcess.metrics()).sum('controller_runtime_reconcile_total', {
        controller: 'credential-in-use',
      });
    // The system account outlasts its user, so that a use of the user's credentials is judged.
    await t.patch(system, [{ op: 'add', path: '/metadata/finalizers/-', value: 'example.com/hold' }]);
    await t.delete(ROOT);
    await t.gone({ kind: 'NatsUser', name: 'root-jwt' });
    const before = await judged();
    await eventually(async () => (await t.nats.admits(systemCreds), (await judged()) > before));
    await t.operatorProcess.idle();
    await eventually(async () => expect((await t.get(system)).metadata.finalizers).toEqual(['example.com/hold']));
    await t.patch(system, { metadata: { finalizers: null } });
    await t.gone(system);
    await t.condition(account, 'Ready', { status: 'False', reason: 'OperatorNotFound' });
    expect(await t.authConf()).toBe(authConf);
    expect(await t.nats.admits(creds)).toBe(true);
    expect(await t.nats.admits(systemCreds)).toBe(true);

    await t.apply(t.operator('root', { servers: { urls: t.nats.urls } }));
    expect((await t.ready(ROOT)).status!.jwt).toBe(status!.jwt);
    await accountWithUser(t, 'newcomer');
    expect(await t.authConf()).toBe(authConf);
  });
});

test('with allow_delete off, the lock-out stays on the server', async () => {
  const t = await scenario();
  await t.bootstrap({ spec: { resolver: { allow_delete: false, dir: './odd "dir" $HOME\\' } } });
  const { account, creds } = await accountWithUser(t, 'app');
  await t.delete(account);
  await t.gone(account);
  await refused(t, creds);
  await t.operatorProcess.stop();
  await t.nats.restart();
  expect(await t.nats.admits(creds)).toBe(false);
});

test.each(['cache', 'memory'])('a %s resolver admits, revokes and locks out', async (type) => {
  const t = await scenario();
  await t.bootstrap({ spec: { resolver: { type } } });
  const account = await t.apply(t.account('app'));
  if (type === 'memory') {
    const key = await eventually(async () => (await t.get(account)).status!.publicKey ?? false);
    await eventually(async () => (await t.authConf()).includes(key));
    await t.nats.server().reload(await t.authConf());
  }
  const [first, second] = await t.apply([t.user('first'), t.user('second')]);
  const connections = [await t.nats.connect(await t.creds(first)), await t.nats.connect(await t.creds(second))];
  await t.delete(first);
  await closed(connections[0]!);
  await t.delete(account);
  await closed(connections[1]!);
});

test('a server that was away during a revocation and a deletion refuses both, and spreads nothing back', async () => {
  const t = await scenario();
  const { nats } = await t.bootstrap({ servers: 3, spec: { resolver: { interval: '1s' } } });
  const kept = await accountWithUser(t, 'kept');
  const deleted = await accountWithUser(t, 'deleted');
  await t.condition(kept.account, 'Delivered', { message: '3/3' });
  await t.condition(deleted.account, 'Delivered', { message: '3/3' });
  const away = nats.server(2);

  await away.stop();
  await t.delete(kept.user);
  await refused(t, kept.creds, 0);
  await t.condition(kept.account, 'Delivered', { message: '2/2' });
  await away.start();
  await refused(t, kept.creds, 2);
  await t.condition(kept.account, 'Delivered', { message: '3/3' });
  await admitted(t, deleted.creds, 2);

  await away.stop();
  await t.delete(deleted.account);
  await t.gone(deleted.account);
  await refused(t, deleted.creds, 0);
  await away.start();
  await eventually(() => nats.servers.every((server) => server.storedJwt(deleted.account.status!.publicKey) === null));
  for (const index of [0, 1, 2]) expect(await nats.admits(deleted.creds, index)).toBe(false);
  const listed = await t.cluster.kubectl(['get', 'natsaccount', 'kept', '-n', t.ns()]);
  expect(listed.stdout).toMatch(/DELIVERED[^]*kept +True +3\/3/);
});
