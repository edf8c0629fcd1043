// Deleting an operator together with its accounts and users, in any order, as a GitOps prune does.
import { expect, test } from 'vitest';
import { type Scenario, closed, eventually, scenario } from '../../testbed/index.ts';
import { JETSTREAM, ROOT, accountWithUser, admitted, refused } from './support.ts';

async function withStream(t: Scenario, name: string, spec = {}) {
  const made = await accountWithUser(t, name, { limits: JETSTREAM, ...spec });
  const connection = await t.nats.connect(made.creds);
  await (await connection.jetstreamManager()).streams.add({ name: 'ORDERS', subjects: ['orders'] });
  await connection.jetstream().publish('orders', 'one');
  return { ...made, connection };
}

async function messagesIn(t: Scenario, creds: string) {
  await admitted(t, creds);
  const manager = await (await t.nats.connect(creds)).jetstreamManager({ checkAPI: false });
  return eventually(async () => (await manager.streams.info('ORDERS')).state.messages);
}

async function deleteOperator(t: Scenario) {
  await t.delete(ROOT);
  await t.gone({ kind: 'NatsAccount', name: 'root-system' });
  await t.gone(t.secretRef('root-jwt'));
}

test.each(['at once', 'while no operator runs', 'one by one, with restarts'])(
  'deleting the operator, an account and its user %s revokes the user, and Protect holds',
  async (how) => {
    const t = await scenario();
    await t.bootstrap();
    const { account, user, creds, connection } = await withStream(t, 'app');
    const secret = await t.secret(account);
    if (how === 'while no operator runs') await t.operatorProcess.stop();
    if (how.startsWith('one by one')) await deleteOperator(t).then(() => t.operatorProcess.restart());
    else await t.delete(ROOT);
    await t.delete(account);
    await t.delete(user);
    if (!t.operatorProcess.running) await t.operatorProcess.start();

    await closed(connection);
    await t.gone(user);
    await t.condition(account, 'Stalled', { reason: 'StreamsExist', message: 'ORDERS' });
    expect((await t.secret(account))['seed.nk']).toBe(secret['seed.nk']);
    expect(await t.nats.admits(creds)).toBe(false);

    await t.apply(t.operator('root', { servers: { urls: t.nats.urls } }));
    expect(await messagesIn(t, await t.creds(await t.apply(t.user('again'))))).toBe(1);
  },
);

test('after the operator, an account is locked out, and the users of an orphan and of the system account are revoked', async () => {
  const t = await scenario();
  await t.bootstrap();
  const deleted = await accountWithUser(t, 'deleted');
  const orphan = await accountWithUser(t, 'orphan', { deletionPolicy: 'Orphan' });
  const staying = await t.creds(await t.apply(t.user('staying', { accountRef: { name: 'orphan' } })));
  const monitor = await t.apply(t.user('monitor', { accountRef: { name: 'root-system' } }));
  const monitorCreds = await t.creds(monitor);
  await deleteOperator(t);
  for (const object of [deleted.account, orphan.account, orphan.user, monitor]) {
    await t.delete(object);
    await t.gone(object);
  }
  for (const creds of [deleted.creds, orphan.creds, monitorCreds]) await refused(t, creds);
  expect(await t.nats.admits(staying)).toBe(true);
});

test('a prune that takes the TLS Secret too, while no operator runs, revokes the user', async () => {
  const t = await scenario();
  await t.bootstrap({ tls: 'mutual' });
  const { account, user, creds } = await accountWithUser(t, 'app');
  const connection = await t.nats.connect(creds);
  await t.operatorProcess.stop();
  for (const object of [t.secretRef('root-client-tls'), ROOT, account, user]) await t.delete(object);
  await t.operatorProcess.start();
  await closed(connection);
  expect(await t.nats.admits(creds)).toBe(false);
});

test('a separate account server delivers the revocation of an orphan too', async () => {
  const t = await scenario();
  await t.bootstrap({ deliver: false });
  await t.startAccountServer();
  const { account, user, creds } = await accountWithUser(t, 'orphan', { deletionPolicy: 'Orphan' });
  await admitted(t, creds);
  await t.delete(account);
  await t.gone(account);
  await t.delete(user);
  await refused(t, creds);
});

test("deleting the operator's namespace locks the accounts in it out, and a tenant's can still be deleted", async () => {
  const t = await scenario({ namespaces: ['main', 'team'] });
  await t.bootstrap({ spec: { allowedAccountNamespaces: [t.ns('team')] } });
  const own = await t.ready(await t.apply(t.account('own', {}, 'team')));
  const ownCreds = await t.creds(
    await t.apply(t.user('own-user', { accountRef: { name: 'own', namespace: t.ns('team') } }, 'team')),
  );
  const { creds } = await accountWithUser(t, 'app', { limits: JETSTREAM }, {}, 'team');
  const connection = await t.nats.connect(creds);
  await t.admin.delete({ kind: 'Namespace', name: t.ns() });
  await closed(connection, { timeout: 90_000 });
  await t.gone({ kind: 'Namespace', name: t.ns() });
  await t.delete(own);
  await t.gone(own);
  await refused(t, ownCreds);
  expect(await t.nats.admits(creds)).toBe(false);
});

test('an account that is deleted while NATS is down keeps its Secret, and comes back with its streams and not its deleted user', async () => {
  const t = await scenario();
  await t.bootstrap();
  const { account, user, creds } = await withStream(t, 'app');
  const staying = await t.creds(await t.apply(t.user('staying')));
  await t.nats.stop();
  await t.condition(ROOT, 'Connected', { status: 'False' });
  await t.delete(account);
  await t.gone(account);
  await t.delete(user);
  await t.gone(user);
  await t.nats.start();
  // The servers keep the lock-out, and do not forget the account, for as long as it has streams.
  await refused(t, staying);

  const again = await t.ready(await t.apply(t.account('app', { limits: JETSTREAM })));
  expect(again.status!.publicKey).toBe(account.status!.publicKey);
  expect(await messagesIn(t, staying)).toBe(1);
  expect(await t.nats.admits(creds)).toBe(false);
});
