import { describe, expect, test } from 'vitest';
import { decode } from '../../../src/jwt/token.ts';
import { canPublish, eventually, scenario, sharedScenario } from '../../testbed/index.ts';
import { servesAdmissionPolicy } from '../../testbed/versions.ts';
import { accountClaims, accountWithUser, admitted, inBatches, range } from './support.ts';

describe('issuing', () => {
  const t = sharedScenario({ namespaces: ['main', 'team'] }, async (t) => {
    await t.bootstrap();
    await t.ready(await t.apply(t.account('app')));
  });

  test('new keys sign through signing keys, and the operator lists a spare', async () => {
    const operator = (await t.get({ kind: 'NatsOperator', name: 'root' })).status!;
    const { signing_keys, system_account } = decode(operator.jwt, 'operator').nats;
    expect(signing_keys).toHaveLength(2);
    expect(system_account).toBe(operator.systemAccount);
    const account = await accountClaims(t, { kind: 'NatsAccount', name: 'app' });
    expect(signing_keys).toContain(account.iss);
    const user = decode((await t.ready(await t.apply(t.user('signed', {}, 'team')))).status!.jwt, 'user');
    expect(account.nats.signing_keys).toEqual([user.iss]);
    expect(user).toMatchObject({
      name: 'signed',
      nats: { tags: [`k8s-namespace:${t.ns('team')}`, 'k8s-name:signed'] },
    });
  });

  test('a new user costs three writes and no event', async () => {
    const user = await t.ready(await t.apply(t.user('counted')));
    await t.operatorProcess.idle();
    const writes = (await t.writes()).filter(({ path }) => /counted/.test(path));
    // The Secret's name is not in the path of its creation.
    expect(writes.map(({ verb }) => verb)).toEqual(['patch', 'update']);
    expect(Object.keys(await t.secret(user)).sort()).toEqual(['key.jwt', 'key.pub', 'seed.nk', 'url', 'user.creds']);
    expect(await t.events(user)).toEqual([]);
  });

  test('writing status leaves the labels, the spec and their field manager as they are', async () => {
    const labelled = (spec: object) => t.user('applied', spec, { labels: { team: 'a' } });
    const user = await t.ready(await t.apply(labelled({ tags: ['old'] })));
    expect(user).toMatchObject({ metadata: { labels: { team: 'a' } }, spec: { tags: ['old'] } });
    // An apply removes only the fields that its manager still owns.
    const { metadata, spec } = await t.apply(t.user('applied'));
    expect([metadata.labels, spec.tags]).toEqual([undefined, undefined]);
  });

  test('a namespace that is not allowed gets no Secret until it is', async () => {
    const account = await t.ready(await t.apply(t.account('closed', { allowedUserNamespaces: [] })));
    const user = await t.apply(t.user('outsider', { accountRef: { name: 'closed' } }, 'team'));
    const { message } = await t.condition(user, 'Stalled', { reason: 'NamespaceNotAllowed' });
    expect(message).toContain(`NatsAccount ${t.ns()}/closed`);
    expect(message).toContain('ask its owner');
    expect(await t.find(t.secretRef(user))).toBeNull();

    await t.patch(account, { spec: { allowedUserNamespaces: [t.ns('team')] } });
    expect(await t.nats.admits(await t.creds(user))).toBe(true);
  });

  test('six edits within a second give a strictly rising iat', async () => {
    const account = await t.ready(await t.apply(t.account('busy')));
    const times = [(await accountClaims(t, account)).iat];
    for (const edit of range(6)) {
      await t.ready(await t.patch(account, { spec: { description: `edit ${edit}` } }));
      times.push((await accountClaims(t, account)).iat);
    }
    expect(times).toEqual([...new Set(times)].sort((a, b) => a - b));
    expect(t.nats.server().storedJwt(account.status!.publicKey)).toBe((await t.get(account)).status!.jwt);
  });

  test('exports and imports by public key carry messages, with type as a word or a number', async () => {
    const exports = [
      { subject: 'news.>', type: 1 },
      { subject: 'time', type: 'service' },
    ];
    const source = await accountWithUser(t, 'source', { exports });
    const account = source.account.status!.publicKey;
    const imports = [
      { account, subject: 'news.>', type: 'stream' },
      { account, subject: 'time', type: 2 },
    ];
    const sink = await accountWithUser(t, 'sink', { imports });
    const [exporter, importer] = [await t.nats.connect(source.creds), await t.nats.connect(sink.creds)];
    exporter.subscribe('time', { callback: (_, message) => void message.respond('noon') });
    const news = importer.subscribe('news.>', { max: 1 });
    await Promise.all([exporter.flush(), importer.flush()]);
    exporter.publish('news.today', 'sunny');
    for await (const message of news) expect(message.string()).toBe('sunny');
    expect(news.getReceived()).toBe(1);
    expect((await importer.request('time', '', { timeout: 30_000 })).string()).toBe('noon');
  });

  test('absent limits are named in the Ready message and in a Warning', async () => {
    const account = await t.apply(t.account('limitless', { limits: undefined }));
    await t.condition(account, 'Ready', { message: 'spec.limits.conn: is 0 or absent, so nothing can connect' });
    const locked = await t.apply(t.user('locked', { accountRef: { name: 'limitless' } }));
    expect(await t.nats.admits(await t.creds(locked))).toBe(false);

    const user = await t.apply(t.user('mute', { limits: undefined }));
    await t.condition(user, 'Ready', { message: 'spec.limits.payload: is 0 or absent, so nothing can be sent' });
    await expect(canPublish(await t.nats.connect(await t.creds(user)), 'a', 'text')).rejects.toThrow();
    for (const object of [account, user]) {
      await eventually(async () =>
        (await t.events(object)).some((event) => event.reason === 'WillNotWork' && event.type === 'Warning'),
      );
    }
  });

  test('a description of é日本 survives signing', async () => {
    const account = await t.ready(await t.apply(t.account('unicode', { description: 'é日本' })));
    expect(decode(t.nats.server().storedJwt(account.status!.publicKey)!, 'account').nats.description).toBe('é日本');
  });

  test('a bearer JWT logs in alone, and is not in status', async () => {
    const user = await t.ready(await t.apply(t.user('browser', { bearer_token: true })));
    expect(user.status!.jwt).toBeUndefined();
    expect(await t.nats.admits((await t.secret(user))['key.jwt'])).toBe(true);
  });

  test('one bad export among 200 accounts stalls only its own', async () => {
    const exportsOf = (index: number) => [{ subject: index === 77 ? '.bad' : 'good', type: 'stream' }];
    await inBatches(range(200), (index) => t.apply(t.account(`many-${index}`, { exports: exportsOf(index) })));
    await t.condition({ kind: 'NatsAccount', name: 'many-77' }, 'Stalled', { message: 'spec.exports[0].subject' });
    for (const index of range(200).filter((index) => index !== 77)) {
      const { status } = await t.ready({ kind: 'NatsAccount', name: `many-${index}` });
      expect(t.nats.server().storedJwt(status!.publicKey)).toBe(status!.jwt);
    }
  });

  test("an ordinary account's edit and delivery do not wake its operator", async () => {
    const runs = async () => {
      await t.operatorProcess.idle();
      return (await t.operatorProcess.metrics()).sum('controller_runtime_reconcile_total', {
        controller: 'natsoperator',
      });
    };
    const before = await runs();
    expect(before).toBeGreaterThan(0);
    await t.condition(await t.patch(t.account('app'), { spec: { tags: ['edited'] } }), 'Delivered');
    expect(await runs()).toBe(before);
  });

  test('a restart writes nothing and signs nothing, and every Secret keeps its bytes', async () => {
    const versions = async () => (await t.list('Secret')).map(({ metadata }) => metadata.resourceVersion);
    await t.operatorProcess.idle();
    await t.operatorProcess.stop();
    const [before, writes] = [await versions(), (await t.writes()).length];
    await t.operatorProcess.start();
    // By then the account server has looked at every account.
    await eventually(async () => (await t.operatorProcess.metrics()).sum('nats_jwt_servers') === 1);
    await t.operatorProcess.idle();
    expect((await t.writes()).slice(writes)).toEqual([]);
    expect((await t.operatorProcess.metrics()).sum('nats_jwt_signatures_total')).toBe(0);
    expect(await versions()).toEqual(before);
  });
});

test('objects applied in the reverse order, with NATS down, all come right with one key each', async () => {
  const t = await scenario();
  const user = await t.apply(t.user('early'));
  await t.condition(user, 'Reconciling', { reason: 'AccountNotFound' });
  const account = await t.apply(t.account('app'));
  await t.condition(account, 'Reconciling', { reason: 'OperatorNotFound' });
  const { nats, authConf, operator } = await t.bootstrap({ start: false, spec: {} });
  await t.condition(account, 'Reconciling', { reason: 'WaitingForDelivery', message: 'NATS cannot be reached' });
  await t.condition(user, 'Reconciling', { reason: 'WaitingForDelivery' });
  await t.condition(operator, 'Connected', { status: 'False' });
  const { publicKey, jwt } = (await t.get(account)).status!;

  await nats.start(authConf);
  const creds = await t.creds(user);
  expect(await nats.admits(creds)).toBe(true);
  expect((await t.ready(account)).status).toMatchObject({ publicKey, jwt, delivery: { summary: '1/1' } });

  // An outage takes nothing away, and an emptied resolver is refilled.
  await nats.stop();
  await t.condition(operator, 'Connected', { status: 'False' });
  await t.ready(user);
  nats.server().wipeResolver();
  await nats.start();
  await eventually(() => nats.server().storedJwt(publicKey) === jwt);
  await admitted(t, creds);
});

test.each([true, 'mutual'] as const)('the operator delivers over TLS (%s), and hands the CA to users', async (tls) => {
  const t = await scenario();
  await t.bootstrap({ tls });
  const { user, creds } = await accountWithUser(t, 'app');
  expect(await t.nats.admits(creds)).toBe(true);
  expect(await t.secret(user)).toMatchObject({ url: t.nats.url, 'ca.crt': t.nats.clientTls!.ca });
});

test.runIf(servesAdmissionPolicy)('with the admission policy a new user costs two writes', async () => {
  const t = await scenario({ admissionPolicy: true });
  await t.bootstrap();
  await accountWithUser(t, 'app');
  await t.operatorProcess.idle();
  const before = (await t.writes()).length;
  await t.nats.connect(await t.creds(await t.apply(t.user('second'))));
  await t.operatorProcess.idle();
  expect((await t.writes()).slice(before).map(({ verb }) => verb)).toEqual(['create', 'update']);
});

test('a role that may patch status and not update it is enough', async () => {
  const t = await scenario({ proxy: true });
  t.proxy.inject({ status: 403, match: /^PUT .*\/status/, times: Infinity });
  await t.bootstrap();
  await accountWithUser(t, 'app');
  const updates = () => t.proxy.writes.filter(({ method, path }) => method === 'PUT' && path.includes('/status'));
  const refused = updates().length;
  await t.nats.connect(await t.creds(await t.apply(t.user('second'))));
  expect([refused > 0, updates().length]).toEqual([true, refused]);
});
