import { expect, test } from 'vitest';
import { decode } from '../../../src/jwt/token.ts';
import { eventually, readOnlyAccountRules, scenario, type Scenario } from '../../testbed/index.ts';
import {
  ROOT,
  accountClaims,
  accountWithUser,
  admitted,
  keepConnecting,
  nextCreds,
  now,
  refused,
  userClaims,
} from './support.ts';

const signing = (...names: string[]) => ({ spec: { keys: { signing: names.map((name) => ({ name })) } } });
const operatorKeys = async (t: Scenario) => decode((await t.get(ROOT)).status!.jwt, 'operator').nats.signing_keys!;

test("an account's rotation waits for NATS, and moves even users that are suspended or invalid", async () => {
  const t = await scenario();
  const { nats } = await t.bootstrap();
  const { account, user, creds } = await accountWithUser(t, 'app');
  const stuck = await t.apply([t.user('suspended'), t.user('invalid')]);
  const stuckCreds = await Promise.all(stuck.map((each) => t.creds(each)));
  await t.patch(stuck[0], { spec: { suspend: true } });
  await t.patch(stuck[1], { spec: { tags: ['k8s-no:no'] } });

  await nats.stop();
  await t.patch(account, signing('second'));
  await t.condition(account, 'Rotating', { reason: 'WaitingForTrust' });
  await t.operatorProcess.idle();
  expect(await t.creds(user)).toBe(creds);

  await nats.start();
  for (const old of [creds, ...stuckCreds]) await refused(t, old);
  for (const each of [user, ...stuck]) expect(await nats.admits((await t.secret(each))['user.creds'])).toBe(true);
  expect((await accountClaims(t, account)).nats.signing_keys).toHaveLength(1);
  expect(Object.keys(await t.secret(account)).filter((key) => key.endsWith('.nk'))).toHaveLength(2);

  // The account server's own user moves too, and it goes on delivering.
  const system = { kind: 'NatsAccount', name: 'root-system' };
  const systemCreds = await t.creds('root-jwt');
  await t.patch(system, signing('second'));
  await refused(t, systemCreds);
  await accountWithUser(t, 'later');
});

test('operator keys rotate by one edit and two restarts, and no client is refused meanwhile', async () => {
  const t = await scenario();
  const { nats } = await t.bootstrap({ servers: 3 });
  const { account, user, creds } = await accountWithUser(t, 'app');
  const gone = await accountWithUser(t, 'gone');
  await t.delete(gone.account);
  await t.gone(gone.account);
  const oldKey = (await accountClaims(t, account)).iss;
  const restart = async (index: number) => nats.server(index).restart(await t.authConf());

  await t.patch(ROOT, signing('next'));
  await t.condition(ROOT, 'Rotating', { reason: 'WaitingForTrust' });
  await restart(0);
  await restart(1);
  const [first, , last] = nats.servers.map(({ name }) => name);
  await t.condition(ROOT, 'RestartRequired', { message: new RegExp(`^Restart ${last} on`) });
  expect((await t.condition(ROOT, 'Rotating')).message).not.toContain(first);
  const between = await accountWithUser(t, 'between');
  expect((await accountClaims(t, between.account)).iss).toBe(oldKey);
  expect(await nats.admits(between.creds, 2)).toBe(true);

  await restart(2);
  const client = keepConnecting(t, user);
  await eventually(async () => expect(await operatorKeys(t)).toHaveLength(1));
  expect(await client.stop()).toBe(0);
  expect((await accountClaims(t, account)).iss).toBe((await operatorKeys(t))[0]);
  await t.condition(ROOT, 'RestartRequired');
  for (const index of [0, 1, 2]) await restart(index);
  await t.condition(ROOT, 'RestartRequired', { status: 'False' });
  for (const index of [0, 1, 2]) expect(await nats.admits(creds, index)).toBe(true);
  expect(await nats.admits(gone.creds)).toBe(false);
  const [tombstone] = await t.list('ConfigMap');
  expect(decode(tombstone!.data.jwt, 'account').iss).toBe((await operatorKeys(t))[0]);
});

test('where no account server reports, accounts wait revokeAfter, and the operator says what it needs', async () => {
  const t = await scenario({ revokeAfter: '3s' });
  await t.bootstrap({ deliver: false });
  await t.startAccountServer({ rules: readOnlyAccountRules });
  const { account, user, creds } = await accountWithUser(t, 'app');
  await t.condition(account, 'Delivered', { status: 'Unknown', reason: 'NoReport' });
  const editedAt = now();
  await t.patch(account, signing('second'));
  const fresh = await nextCreds(t, user, creds);
  expect(userClaims(fresh).iat).toBeGreaterThanOrEqual(editedAt + 3);
  await refused(t, creds);
  expect(await t.nats.admits(fresh)).toBe(true);

  // Every server has known the spare from the start, so it can sign with no report and no restart.
  const { jwt, signingKey } = (await t.get(ROOT)).status!;
  await t.patch(ROOT, signing('spare', 'primary'));
  await eventually(async () => (await accountClaims(t, account)).iss !== signingKey);
  expect((await t.ready(ROOT)).status!.jwt).toBe(jwt);
  await admitted(t, fresh);

  await t.patch(ROOT, signing('next', 'spare', 'primary'));
  await t.condition(ROOT, 'Rotating', { reason: 'WaitingForTrust', message: 'set spec.servers' });
  const system = await t.patch({ kind: 'NatsAccount', name: 'root-system' }, signing('second'));
  await t.condition(system, 'Rotating', { message: 'needs an account server that reports' });
});

test('a separate account server that may write status drives delivery and rotation', async () => {
  const t = await scenario();
  await t.bootstrap({ deliver: false });
  await t.startAccountServer();
  await t.condition(ROOT, 'RestartRequired', { status: 'False' });
  const { account, user, creds } = await accountWithUser(t, 'app');
  await t.condition(account, 'Delivered', { message: '1/1' });
  await t.patch(account, signing('second'));
  expect(await t.nats.admits(await nextCreds(t, user, creds))).toBe(true);
  await refused(t, creds);
});

test('rotateEvery replaces the signing key by itself, and no client is refused meanwhile', async () => {
  const t = await scenario();
  await t.bootstrap();
  const { user, creds } = await accountWithUser(t, 'app', { keys: { rotateEvery: '10s' } });
  const client = keepConnecting(t, user);
  await refused(t, creds);
  expect([await client.stop(), client.seen.size > 1]).toEqual([0, true]);
});
