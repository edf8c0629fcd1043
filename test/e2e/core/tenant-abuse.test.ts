// What a tenant can write, and must gain nothing by.
import { describe, expect, test } from 'vitest';
import { type Ref, type Scenario, closed, eventually, scenario, sharedScenario } from '../../testbed/index.ts';
import { fill } from '../security/support.ts';
import {
  ROOT,
  accountClaims,
  accountWithUser,
  admitted,
  base64,
  inBatches,
  range,
  refused,
  userClaims,
} from './support.ts';

async function stripAndDelete(t: Scenario, object: Ref) {
  await t.patch(object, { metadata: { finalizers: null } });
  await t.delete(object);
}

const revokedIn = async (t: Scenario, name: string) =>
  Object.keys((await accountClaims(t, { kind: 'NatsAccount', name })).nats.revocations ?? {});

describe.each(['inside the operator', 'alone'])('with the account server %s', (form) => {
  const t = sharedScenario({ namespaces: ['main', 'team'], proxy: true }, async (t) => {
    await t.bootstrap({
      deliver: form !== 'alone',
      leafnodes: true,
      spec: { allowedAccountNamespaces: [t.ns('team')] },
    });
    if (form === 'alone') await t.startAccountServer({ env: { POD_NAMESPACE: '' } });
    await t.condition(await t.apply(t.account('app')), 'Delivered');
  });

  test('users that are stripped and deleted while no operator runs end, connected or at their next use', async () => {
    const specs = { connected: {}, bearer: { bearer_token: true }, idle: {}, honest: {} };
    const users = await t.apply(Object.entries(specs).map(([name, spec]) => t.user(name, spec, 'team')));
    const [connected, bearer, idle, honest] = await Promise.all(users.map((user) => t.creds(user)));
    const connections = [
      await t.nats.connect(connected),
      await t.nats.connect(bearer, { reconnect: true, reconnectTimeWait: 50 }),
    ];
    const bystander = await t.nats.connect(honest);
    await t.operatorProcess.stop();
    for (const user of users.slice(0, 3)) await stripAndDelete(t, user);
    await t.operatorProcess.start();
    for (const connection of connections) await closed(connection);
    await refused(t, idle!);
    expect(await t.nats.admits(bearer)).toBe(false);
    expect(bystander.isClosed()).toBe(false);
    const logged = t.operatorProcess.logs.filter(({ msg }) => msg === 'revoking a credential that no NatsUser records');
    expect(new Set(logged.map(({ name }) => name))).toEqual(new Set(['connected', 'bearer', 'idle']));
  });

  test('so does a first JWT that a crash left unrecorded, when the user has moved to another account', async () => {
    await t.ready(await t.apply(t.account('elsewhere')));
    const stop = t.proxy.afterWrite(({ path }) => (path.includes('/secrets') ? t.operatorProcess.kill() : undefined));
    const user = await t.apply(t.user('crashed', {}, 'team'));
    await eventually(() => !t.operatorProcess.running);
    stop();
    const lost = (await t.secret(user))['user.creds']!;
    await t.delete(t.secretRef(user));
    await t.patch(user, { spec: { accountRef: { name: 'elsewhere' } } });
    await t.operatorProcess.start();
    await refused(t, lost);
    await admitted(t, await t.creds(user));
  });

  test("so does a leaf server's user, when its link next connects", async () => {
    const user = await t.apply(t.user('link', {}, 'team'));
    const creds = await t.creds(user);
    const remotes = [{ account: '$G', creds }];
    const leaf = await t.nats.startLeaf({ name: 'leaf', authConf: '', jetstream: false, remotes });
    await t.operatorProcess.stop();
    await stripAndDelete(t, user);
    await t.operatorProcess.start();
    await leaf.server().restart();
    // Not by a login, which would be a use of its own.
    await eventually(async () => expect(await revokedIn(t, 'app')).toContain(userClaims(creds).sub));
    await eventually(async () => (await t.nats.server().monitor('leafz')).leafnodes === 0);
  });

  test('an account that is stripped and deleted while no operator runs is locked out', async () => {
    const account = await t.apply(t.account('own', {}, 'team'));
    const creds = await t.creds(
      await t.apply(t.user('own-user', { accountRef: { name: 'own', namespace: t.ns('team') } }, 'team')),
    );
    await admitted(t, creds);
    const connection = await t.nats.connect(creds);
    await t.operatorProcess.stop();
    await stripAndDelete(t, account);
    await t.delete(t.secretRef(account));
    await t.operatorProcess.start();
    await closed(connection);
  });

  test('tombstones do not pile up', async () => {
    const accounts = await t.apply(range(14).map((index) => t.account(`brief-${index}`, {}, 'team')));
    await inBatches(accounts, (account) => t.condition(account, 'Delivered').then(() => t.delete(account)));
    await inBatches(accounts, (account) => t.gone(account));
    await eventually(async () =>
      expect(
        await t.admin.list('ConfigMap', { namespace: t.ns(), labelSelector: 'nats.deinstapel.de/role' }),
      ).toHaveLength(8),
    );
  });
});

describe('large objects', () => {
  const t = sharedScenario({ namespaces: ['main', 'team', 'brief'] }, async (t) => {
    await t.bootstrap({ spec: { allowedAccountNamespaces: [t.ns('team'), t.ns('brief')] } });
    await t.ready(await t.apply(t.account('app')));
  });
  const padding = (bytes: number) => 'x'.repeat(bytes);

  test('a user whose status might not fit gets no credentials, and one that is padded later is still revoked', async () => {
    const born = await t.admin.create(t.user('born-large', { accountRef: { fieldPath: padding(1_500_000) } }, 'team'));
    await t.condition(born, 'Stalled', { reason: 'TooLarge' });
    expect(await t.find(t.secretRef(born))).toBeNull();

    const user = await t.apply(t.user('grown', {}, 'team'));
    const creds = await t.creds(user);
    await t.patch(user, { spec: { accountRef: { fieldPath: padding(1_500_000) }, tags: ['edited'] } });
    await t.condition(user, 'Stalled', { reason: 'TooLarge' });
    expect((await t.secret(user))['user.creds']).toBe(creds);
    await t.delete(t.secretRef(user));
    await stripAndDelete(t, user);
    await eventually(async () =>
      expect((await accountClaims(t, { kind: 'NatsAccount', name: 'app' })).nats.revocations).toHaveProperty(
        userClaims(creds).sub,
      ),
    );
    await t.delete(born);
  });

  test('an account that is padded to the limit of etcd is still locked out', async () => {
    const account = await t.apply(t.account('padded', {}, 'brief'));
    const accountRef = { name: 'padded', namespace: t.ns('brief') };
    const connection = await t.nats.connect(
      await t.creds(await t.apply(t.user('padded-user', { accountRef }, 'team'))),
    );
    await fill(t, account);
    await t.patch(ROOT, { spec: { allowedAccountNamespaces: [t.ns('team')] } });
    await closed(connection);
    await stripAndDelete(t, account);
  });

  test('what is too large to cache works all the same, and loses nothing', async () => {
    const annotations = { note: padding(50_000) };
    const subjects = range(400).map((index) => `${padding(40)}.${index}`);
    await t.apply(t.object('NatsUserRule', 'wide', { pubAllow: subjects }, 'team'));
    const account = await t.ready(
      await t.apply(t.account('roomy', { scopes: [{ name: 'wide', ruleRef: { name: 'wide' } }] }, 'team')),
    );
    await t.patch(t.secretRef(account), { metadata: { annotations }, data: { foreign: base64(padding(100_000)) } });
    const accountRef = { name: 'roomy', namespace: t.ns('team'), fieldPath: padding(50_000) };
    const user = await t.apply(
      t.user('roomy-user', { accountRef, scope: 'wide', secretTemplate: { annotations } }, 'team'),
    );
    const creds = await t.creds(user);
    expect(await t.nats.admits(creds)).toBe(true);

    await t.operatorProcess.idle();
    const writes = (await t.writes()).length;
    await t.operatorProcess.restart();
    await t.operatorProcess.idle();
    expect((await t.writes()).slice(writes)).toEqual([]);
    await t.delete(user);
    await refused(t, creds);
    await t.gone(user);
    expect((await t.secret(account)).foreign).toHaveLength(100_000);
    expect((await t.get(t.secretRef(account))).metadata.annotations).toEqual(annotations);
  });
});

test("a tenant that churns users is paused, and its neighbour's deleted user is refused", async () => {
  const t = await scenario({ namespaces: ['main', 'busy'] });
  await t.bootstrap({ config: 'max_payload: 8KB' });
  const { account, user, creds } = await accountWithUser(t, 'app');
  const staying = await t.nats.connect(await t.creds(await t.apply(t.user('staying'))));
  const churn = async (round: number) => {
    const users = await t.apply(range(6).map((index) => t.user(`churn-${round}-${index}`, {}, 'busy')));
    const messages = await Promise.all(
      users.map((each) => eventually(async () => (await t.get(each)).status?.conditions?.[0]?.message ?? null)),
    );
    await inBatches(users, (each) => t.delete(each).then(() => t.gone(each)));
    return messages.find((message) => message.includes('more than its share'));
  };
  let told;
  for (let round = 0; round < 20 && !told; round++) told = await churn(round);
  expect(told).toMatch(/until \d{4}-/);

  await t.delete(user);
  await refused(t, creds);
  expect(await t.nats.admits(await t.creds(await t.apply(t.user('newcomer'))))).toBe(true);
  expect([staying.isClosed(), (await t.get(account)).status!.signingKey]).toEqual([false, account.status!.signingKey]);
});
