// Secrets and objects that are copied back without uids, owners or status, as Velero does, while NATS keeps running.
import { describe, expect, test } from 'vitest';
import { type Scenario, eventually, scenario } from '../../testbed/index.ts';
import {
  ROOT,
  ROTATE,
  accountClaims,
  accountWithUser,
  admitted,
  copyCluster,
  holdReadyStatus,
  nextCreds,
  refused,
  restoreCopy,
  userClaims,
} from './support.ts';

describe.each(['inside the operator', 'alone'])('with the account server %s', (form) => {
  async function start() {
    const t = await scenario({ namespaces: ['main', 'team'] });
    await t.bootstrap({ deliver: form !== 'alone' });
    const accountServer = form === 'alone' ? await t.startAccountServer() : undefined;
    const restore = async (copy: Awaited<ReturnType<typeof copyCluster>>) => {
      await Promise.all([t.operatorProcess.stop(), accountServer?.stop()]);
      await restoreCopy(t, copy);
      await Promise.all([t.operatorProcess.start(), accountServer?.start()]);
    };
    return { t, restore };
  }

  /** Fails if the server admits these credentials at any time until the account is delivered. */
  async function staysOut(t: Scenario, account: any, ...all: string[]) {
    let admissions = 0;
    await eventually(async () => {
      const { status } = await t.get(account);
      for (const creds of all) if (await t.nats.admits(creds)) admissions++;
      return status?.delivery?.confirmed === 1 && !status.lineage;
    });
    expect(admissions).toBe(0);
  }

  test('a user that was deleted since stays out, also where the account is signed again at once', async () => {
    const { t, restore } = await start();
    const plain = await accountWithUser(t, 'plain', {}, {}, 'team');
    const edited = await accountWithUser(t, 'edited', {}, {}, 'team');
    const rotated = await t.apply(t.user('rotated', { accountRef: { name: 'plain' } }));
    const first = await t.creds(rotated);
    await t.patch(rotated, { metadata: { annotations: { [ROTATE]: 'long ago' } } });
    const kept = await nextCreds(t, rotated, first);
    await refused(t, first);
    const copy = await copyCluster(t);
    copy.find(({ kind, metadata }) => kind === 'NatsAccount' && metadata.name === 'edited')!.spec.description =
      'from Git';
    for (const { user, creds } of [plain, edited]) await t.delete(user).then(() => refused(t, creds));
    const connection = await t.nats.connect(kept);

    await restore(copy);
    for (const { account } of [plain, edited]) await staysOut(t, account, plain.creds, edited.creds);
    expect(await t.creds(rotated)).toBe(kept);
    expect(connection.isClosed()).toBe(false);
    // The cluster has that user again, so it gets credentials of its own.
    await admitted(t, await nextCreds(t, plain.user, plain.creds));
    await t.patch(rotated, { metadata: { annotations: { [ROTATE]: 'today' } } });
    expect(userClaims(await nextCreds(t, rotated, kept)).sub).not.toBe(userClaims(kept).sub);
  });

  test('a private import goes on carrying messages to a subscriber that stays connected', async () => {
    const { t, restore } = await start();
    const shared = { subject: 'news', type: 'stream' };
    const exports = [{ ...shared, allowedAccounts: [{ name: 'early' }, { name: 'reader' }] }];
    const writer = await accountWithUser(t, 'paper', { exports });
    const imports = [{ ...shared, accountRef: { name: 'paper' } }];
    const readers = [await accountWithUser(t, 'early', { imports }), await accountWithUser(t, 'reader', { imports })];
    for (const { account } of [writer, ...readers]) await t.condition(account, 'Delivered');
    const jwts = () =>
      Promise.all([writer, ...readers].map(async ({ account }) => (await t.ready(account)).status!.jwt));
    const before = await jwts();
    const subscription = (await t.nats.connect(readers[1]!.creds)).subscribe('news');

    await restore(await copyCluster(t));
    expect(await jwts()).toEqual(before);
    const publisher = await t.nats.connect(writer.creds);
    await eventually(() => (publisher.publish('news'), subscription.getReceived() > 0));
  });

  test('a user whose revocation has gone with its signing key stays out', async () => {
    const { t, restore } = await start();
    const { account, user, creds } = await accountWithUser(t, 'app');
    const staying = await t.apply(t.user('staying'));
    await t.creds(staying);
    const copy = await copyCluster(t);
    await t.delete(user);
    await t.patch(account, { spec: { keys: { signing: [{ name: 'next' }] } } });
    await eventually(async () => !(await accountClaims(t, account)).nats.signing_keys!.includes(userClaims(creds).iss));
    await t.condition(account, 'Delivered');

    await restore(copy);
    await staysOut(t, account, creds);
    await eventually(async () => expect(await t.nats.admits(await t.creds(staying))).toBe(true));
    expect(await t.nats.admits(creds)).toBe(false);
  });
});

test('a restored user whose revocation comes back while its first status is being written gets new credentials', async () => {
  const t = await scenario({ proxy: true });
  await t.bootstrap({ deliver: false });
  const accountServer = await t.startAccountServer();
  const { account, user, creds } = await accountWithUser(t, 'app');
  await admitted(t, creds);
  const copy = await copyCluster(t);
  await t.delete(user);
  await refused(t, creds);
  await Promise.all([t.operatorProcess.stop(), accountServer.stop()]);
  const late = copy.find(({ kind, metadata }) => kind === 'NatsUser' && metadata.name === 'app-user');
  await restoreCopy(
    t,
    copy.filter((object) => object !== late),
  );
  await t.operatorProcess.start();
  await t.ready(ROOT);
  await t.ready(account);
  await t.operatorProcess.idle();

  const held = holdReadyStatus(t, 'app-user');
  await t.admin.create(late);
  await held.arrived();
  // News of the servers' version, or of a delivery, would wake the user by chance.
  t.proxy.inject({ status: 503, times: Infinity, match: /^PATCH .*natsoperators/ });
  const delivery = t.proxy.holdWrite(
    ({ path, body }) => path.includes('/app/status') && body.includes('deliveredKeys'),
  );
  await accountServer.start();
  await eventually(async () => userClaims(creds).sub in ((await accountClaims(t, account)).nats.revocations ?? {}));
  await delivery.arrived();
  held.release();
  await t.ready(user);
  delivery.release();
  await admitted(t, await nextCreds(t, user, creds));
});
