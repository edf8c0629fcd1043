import { describe, expect, test } from 'vitest';
import { closed, eventually, sharedScenario } from '../../testbed/index.ts';
import {
  JETSTREAM,
  ROTATE,
  accountClaims,
  accountWithUser,
  admitted,
  keepConnecting,
  nextCreds,
  now,
  range,
  refused,
  timeIn,
  userClaims,
} from './support.ts';

describe('lifetimes', () => {
  const t = sharedScenario({ revokeAfter: '3s' }, async (t) => {
    await t.bootstrap();
    await t.ready(await t.apply(t.account('app')));
  });

  test('a client that re-reads its creds loses no attempt across renewals, an edit and both kinds of rotation', async () => {
    const { account, user, creds } = await accountWithUser(t, 'steady', {}, { ttl: '20s', renewBefore: '19s' });
    const client = keepConnecting(t, user);
    await eventually(() => client.seen.size >= 4);
    expect(new Set([...client.seen].map((each) => userClaims(each).sub)).size).toBe(1);
    expect((await accountClaims(t, account)).nats.revocations).toBeUndefined();

    await t.patch(user, { spec: { permissions: { pub: { allow: ['a'] } } } });
    await t.patch(user, { metadata: { annotations: { [ROTATE]: '1' } } });
    await t.patch(account, { spec: { keys: { signing: [{ name: 'second' }] } } });
    await eventually(async () => !(await accountClaims(t, account)).nats.signing_keys!.includes(userClaims(creds).iss));
    await eventually(async () => (await t.get(user)).status!.pendingRevocations === undefined);
    expect(await client.stop()).toBe(0);
    expect(await t.nats.admits(creds)).toBe(false);
    await t.delete(user);
  });

  test('an account with a short ttl keeps its stream accepting publishes over three lifetimes', async () => {
    const { account, creds } = await accountWithUser(t, 'brief', { ttl: '4s', renewBefore: '3s', limits: JETSTREAM });
    const connection = await t.nats.connect(creds);
    await (await connection.jetstreamManager()).streams.add({ name: 'S', subjects: ['s'] });
    const { exp } = await accountClaims(t, account);
    let failures = 0;
    await eventually(async () => {
      await connection
        .jetstream({ timeout: 30_000 })
        .publish('s')
        .catch(() => failures++);
      return now() > exp! + 8;
    });
    expect(failures).toBe(0);
    expect(connection.isClosed()).toBe(false);
    await t.ready(await t.patch(account, { spec: { ttl: null, renewBefore: null } }));
    expect((await accountClaims(t, account)).exp).toBeUndefined();
  });

  test('a year is a year, and renewals are spread', async () => {
    const users = await t.apply(range(8).map((index) => t.user(`yearly-${index}`, { ttl: '1y' })));
    const shares = [];
    for (const user of users) {
      const { iat, exp } = userClaims(await t.creds(user));
      expect(exp! - iat).toBe(365 * 86_400);
      shares.push((Date.parse((await t.get(user)).status!.renewAt) / 1000 - iat) / (exp! - iat));
    }
    expect(new Set(shares).size).toBe(8);
    for (const share of shares) expect(share).toSatisfy((value: number) => value >= 0.6 && value <= 2 / 3);
    const creds = await t.creds(users[0]!);
    await t.operatorProcess.idle();
    expect(await t.creds(users[0]!)).toBe(creds);
  });

  test("a user's notBefore and expiresAt hold, and renewal never passes the end", async () => {
    const [notBefore, expiresAt] = [timeIn(4), timeIn(9)];
    const user = await t.apply(t.user('window', { notBefore, expiresAt, ttl: '1h' }));
    const creds = (await t.secret(user))['user.creds']!;
    expect(userClaims(creds)).toMatchObject({ nbf: Date.parse(notBefore) / 1000, exp: Date.parse(expiresAt) / 1000 });
    expect(await t.creds(user)).toBe(creds);
    expect(now()).toBeGreaterThanOrEqual(userClaims(creds).nbf!);
    await closed(await t.nats.connect(creds));
    await t.condition(user, 'Stalled', { reason: 'Expired' });
    await t.patch(user, { spec: { expiresAt: timeIn(3600) } });
    expect(await t.nats.admits(await nextCreds(t, user, creds))).toBe(true);
  });

  test('shortening a lifetime revokes the JWT that would outlive it', async () => {
    const user = await t.apply(t.user('shortened'));
    const endless = await t.creds(user);
    await t.patch(user, { spec: { ttl: '1h' } });
    const hourly = await nextCreds(t, user, endless);
    await refused(t, endless);
    expect(await t.nats.admits(hourly)).toBe(true);
    await t.patch(user, { spec: { expiresAt: timeIn(-60) } });
    await refused(t, hourly);
  });

  test.each([
    ['expiresAt', -60, 'Expired'],
    ['notBefore', 3600, 'NotYetValid'],
  ])("moving an account's %s past now closes it, until it is moved back", async (field, seconds, reason) => {
    const { account, user, creds } = await accountWithUser(t, field.toLowerCase());
    const connection = await t.nats.connect(creds);
    await t.patch(account, { spec: { [field]: timeIn(seconds) } });
    await closed(connection);
    await t.condition(account, 'Ready', { status: 'False', reason });
    const { message } = await t.condition(user, 'Ready', { status: 'False', reason: 'AccountNotReady' });
    expect(message).not.toContain('Warning');
    await t.patch(account, { spec: { [field]: null } });
    expect(await t.creds(user)).toBe(creds);
    await admitted(t, creds);
  });

  test('a suspended user keeps its credential, and gets its edits when it resumes', async () => {
    const user = await t.apply(t.user('paused'));
    const creds = await t.creds(user);
    await t.patch(user, { spec: { suspend: true, tags: ['a'] } });
    await t.condition(user, 'Ready', { reason: 'Suspended' });
    expect(await t.creds(user)).toBe(creds);
    await t.patch(user, { spec: { suspend: null } });
    expect(userClaims(await nextCreds(t, user, creds)).nats.tags).toContain('a');
  });
});
