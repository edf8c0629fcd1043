// The AccountServer class against a hub with leaves, and against clusters that are joined by gateways.
import { describe, expect, test } from 'vitest';
import { isOlderThan, type Server } from '../../src/account-server/servers/server.ts';
import { KeyPair } from '../../src/jwt/keys.ts';
import { closed, eventually, NatsCluster } from '../testbed/index.ts';
import type { LeafOptions, NatsClusterOptions } from '../testbed/nats-cluster.ts';
import { addStream, admits, hasStreamOnDisk, Recorded, TestOperator, withJetStream } from './account-server/fixture.ts';

const operator = new TestOperator();
const startHub = (options: NatsClusterOptions = {}) =>
  NatsCluster.start(operator.authConf(), { name: 'hub', leafnodes: true, jetstream: false, ...options });

/** Links into the system account. Without an `authConf` it has the hub's. */
function startLeaf(hub: NatsCluster, name: string, options: Partial<LeafOptions> = {}): Promise<NatsCluster> {
  const remotes = [{ account: operator.system.id, creds: operator.system.creds() }];
  return hub.startLeaf({ name, authConf: operator.authConf(), remotes, jetstream: false, ...options });
}
const bundle = (...preload: string[]) => ({ authConf: operator.authConf({ resolver: 'MEMORY', preload }) });
const withOwnAccounts = {
  authConf: 'accounts { SYS: {}, LOCAL: {} }\nsystem_account: SYS\n',
  remotes: [{ account: 'SYS', creds: operator.system.creds() }],
};
const names = (a: Recorded) => a.report.servers!.map(({ name }) => name);
const expectUncut = (...all: NatsCluster[]) =>
  expect(all.map((each) => each.server().log).join()).not.toMatch(/maximum payload|Leafnode connection closed/i);

describe('who counts', () => {
  test('a leaf with accounts or an operator of its own does not', async () => {
    const [hub, other] = [await startHub(), new TestOperator()];
    await startLeaf(hub, 'static', { ...withOwnAccounts, jetstream: true, domain: 'static' });
    const remotes = [{ account: other.system.id, creds: operator.system.creds() }];
    await startLeaf(hub, 'foreign', { authConf: other.authConf(), remotes });
    const app = operator.account();
    const a = new Recorded(operator, hub).start();
    a.set('app', app.sign(withJetStream), true);
    expect((await a.delivered('app', '1/1')).message).toBeUndefined();
    await eventually(() => expect(a.streams.at(-1)?.names).toEqual([]));
    expect([names(a), a.report.leafStores]).toEqual([['hub-0'], undefined]);
    a.server.setTombstone(app.tombstone(true));
    await eventually(() => a.log.includes('removed a deleted account'));
  });

  test('a leaf with a bundle counts for the accounts in it, and gets their revocations, also after a reload', async () => {
    const [hub, app, other] = [await startHub(), operator.account(), operator.account()];
    const leaf = await startLeaf(hub, 'site', bundle(app.sign()));
    const a = new Recorded(operator, hub).start();
    a.set('app', app.revoking());
    const otherJwt = a.set('other', other.sign());
    await Promise.all([a.delivered('app', '2/2'), a.delivered('other', '1/1')]);
    expect([await admits(leaf, app.creds()), names(a)]).toEqual([false, ['hub-0', 'site-0']]);
    expect(a.deliveries).toHaveLength(2);

    const pushes = a.pushes;
    a.server.checkNow('app');
    await a.settle(operator);
    expect(a.pushes).toBe(pushes + 1);

    const older = app.sign();
    a.set('app', app.revoking());
    await a.delivered('app', '2/2');
    await leaf.server().reload(bundle(older, otherJwt).authConf);
    a.server.checkNow('other');
    await a.delivered('other', '2/2');
    await eventually(async () => !(await admits(leaf, app.creds())));
  });

  test('account servers at the two ends of a leaf link agree', async () => {
    const [hub, app, other] = [await startHub(), operator.account(), operator.account()];
    const leaf = await startLeaf(hub, 'site', bundle(app.sign()));
    const [appJwt, otherJwt] = [app.revoking(), other.sign()];
    const both = [new Recorded(operator, leaf), new Recorded(operator, hub)];
    for (const each of both) {
      each.start().set('app', appJwt);
      each.set('other', otherJwt);
      await Promise.all([each.delivered('app', '2/2'), each.delivered('other', '1/1')]);
      expect([await admits(leaf, app.creds()), await admits(hub, other.creds())]).toEqual([false, true]);
    }
    expect(both[0]!.report).toEqual(both[1]!.report);
  });

  test('both of two clusters that a gateway joins do', async () => {
    const clusters = ['east', 'west'].map((name) => ({ name, servers: 2 as const }));
    const [east, west] = (await NatsCluster.startJoined(operator.authConf(), clusters)) as [NatsCluster, NatsCluster];
    const app = operator.account();
    const a = new Recorded(operator, east).start();
    a.set('app', app.sign(withJetStream));
    await a.delivered('app', '4/4');
    const client = await west.connect(app.creds());
    await addStream(client, 'orders');
    await west.stop();
    await a.sees(2);
    a.set('app', a.truth.get('app')!, true);
    await a.settle(operator, '2/2');
    await a.settle(operator, '2/2');
    // It may name the stream from before, and must not say that there is none.
    expect(a.streams.filter(({ names }) => names.length === 0)).toEqual([]);
    await west.start();
    await a.sees(4);
    await eventually(() => expect(a.streams.at(-1)?.names).toEqual(['orders']));
    expect(a.streams.filter(({ names }) => names.length === 0)).toEqual([]);

    const again = await west.connect(app.creds());
    a.set('app', app.revoking());
    await closed(again);
    await a.delivered('app', '4/4');
  });
});

describe('max_payload', () => {
  test('no reply is too large for a link: of an account, or of the list of accounts', async () => {
    const config = 'max_payload: 64KB';
    const [hub, app] = [await startHub({ config }), operator.account()];
    const many = Array.from({ length: 1200 }, () => operator.account().sign());
    // The leaf's name contains the hub's, which older servers cannot tell apart in a filter.
    const leaf = await startLeaf(hub, 'hub-0-edge', { config, authConf: operator.authConf({ preload: many }) });
    const a = new Recorded(operator, hub).start();
    a.set('app', app.revoking(300));
    await a.delivered('app', '2/2');
    const creds = app.creds({}, KeyPair.generate('user'));
    const clients = await Promise.all([hub.connect(creds), leaf.connect(creds)]);
    a.set('app', app.revoking(300));
    await a.delivered('app', '2/2');
    expect([await admits(leaf, app.creds()), clients.some((client) => client.isClosed())]).toEqual([false, false]);
    expectUncut(hub, leaf);
  });

  test('a JWT that is too large for some leaves reaches the hub without crossing their links', async () => {
    const [hub, app] = [await startHub(), operator.account()];
    const monitor = await startLeaf(hub, 'static', { ...withOwnAccounts, config: 'max_payload: 8KB' });
    const site = await startLeaf(hub, 'site', { ...bundle(app.sign()), config: 'max_payload: 16KB' });
    const a = new Recorded(operator, hub).start();
    a.set('app', app.revoking(180));
    expect((await a.delivered('app', '1/2')).message).toMatch(/^site-0: the JWT has \d+ bytes and NATS accepts 8192/);
    expect(await admits(hub, app.creds())).toBe(false);
    expect(a.report.servers!.map(({ maxPayload }) => maxPayload)).toEqual([1024 * 1024, 8192]);
    expectUncut(hub, monitor, site);

    await monitor.server().stop();
    await eventually(() => expect(a.report.servers![1]!.maxPayload).toBe(16_384));
  });

  test("the payload limit of a leaf's user bounds JWTs and lists of streams", async () => {
    const [hub, app] = [await startHub(), operator.account()];
    const remotes = [{ account: operator.system.id, creds: operator.system.creds({ payload: 4000 }) }];
    const leaf = await startLeaf(hub, 'site', { remotes, jetstream: true, domain: 'site' });
    const a = new Recorded(operator, hub).start();
    a.set('large', operator.account().revoking(50));
    expect((await a.delivered('large', '0/2')).message).toContain('accepts 4000');
    expect(a.report.servers!.map(({ maxPayload }) => maxPayload)).toEqual([4000, 4000]);

    const jwt = a.set('app', app.sign(withJetStream));
    await a.delivered('app', '2/2');
    const client = await leaf.connect(app.creds());
    for (let count = 0; count < 30; count++) {
      await addStream(client, [1, 2, 3, 4].map(() => KeyPair.generate('user').publicKey).join(''));
    }
    a.set('app', jwt, true);
    await a.settle(operator, '2/2');
    await a.settle(operator, '2/2');
    expect(a.streams).toEqual([]);
    expectUncut(hub, leaf);
  });
});

describe('a leaf with its own domain', () => {
  const limits = { ...withJetStream.limits, disk_storage: 2 ** 30 };

  async function withStreams(options: ConstructorParameters<typeof Recorded>[2] = {}) {
    const [hub, app] = [await startHub({ jetstream: true, domain: 'hub' }), operator.account()];
    const jwt = app.sign({ limits });
    const leaf = await startLeaf(hub, 'site', { ...bundle(jwt), jetstream: true, domain: 'site' });
    const a = new Recorded(operator, hub, options).start();
    a.set('app', jwt);
    await a.delivered('app', '2/2');
    await addStream(await leaf.connect(app.creds()), 'readings', { max_bytes: 2 ** 29 });
    const { version } = await leaf.server().monitor('varz');
    return { hub, leaf, app, jwt, a, canBePurged: !isOlderThan({ version } as Server, '2.15') };
  }
  const reserved = async (nats: NatsCluster) => (await nats.server().monitor('jsz')).reserved_storage;

  test('has not said "no streams" while it is away, even to a new account server', async () => {
    const { hub, leaf, app, jwt, a } = await withStreams();
    await eventually(() => expect(a.report.leafStores).toEqual([{ name: 'domain site', accounts: [app.id] }]));
    await a.server.stop();
    await leaf.stop();
    const b = new Recorded(operator, hub, { lastReport: () => a.report }).start();
    b.set('app', jwt, true);
    b.set('other', operator.account().sign(withJetStream), true);
    await eventually(() => b.streams.length > 0);
    await b.settle(operator);
    // The one report is that of the account that is not in the bundle.
    expect(b.streams).toMatchObject([{ names: [] }]);
    expect(b.report.leafStores![0]).toHaveProperty('awaySince');
    b.server.removeAccount('other');
    await leaf.start();
    await eventually(() => expect(b.streams.at(-1)?.names).toEqual(['readings']));
  });

  test('is purged with the hub, once the credentials allow it, and status names what is left until then', async () => {
    let creds = operator.newCreds(['$JS.*.API.ACCOUNT.PURGE.*', '$SYS.REQ.SERVER.*.JSZ']);
    const { hub, leaf, app, a: first, canBePurged } = await withStreams();
    await first.server.stop();
    await addStream(await hub.connect(app.creds()), 'orders');
    const a = new Recorded(operator, hub, { connection: { urls: hub.urls, creds: () => creds } }).start();
    a.server.setTombstone(app.tombstone(true, limits));
    const reason = canBePurged ? 'waiting for credentials' : 'NATS 2.15 or later';
    await eventually(() => expect(a.report.unfinishedPurges?.[0]).toMatch(RegExp(`readings. on site-0 .*${reason}`)));
    expect(hasStreamOnDisk(hub.server(), app, 'orders')).toBe(false);
    expect(a.log.match(/erased a deleted account's streams[^"]*/g)).toEqual([expect.stringMatching(/on hub-0$/)]);
    expect(await admits(leaf, app.creds())).toBe(false);

    creds = operator.newCreds();
    a.server.credsChanged();
    if (!canBePurged) await operator.request(leaf, `$JS.API.ACCOUNT.PURGE.${app.id}`, '');
    await eventually(() => a.log.includes('removed a deleted account') && !a.report.unfinishedPurges);
    expect([hasStreamOnDisk(leaf.server(), app, 'readings'), await reserved(leaf)]).toEqual([false, 0]);
  });

  test('is purged when it comes back', async () => {
    const { leaf, app, a, canBePurged } = await withStreams();
    await leaf.stop();
    await a.sees(1);
    a.server.removeAccount('app');
    a.server.setTombstone(app.tombstone(true, limits));
    await eventually(() => expect(a.report.unfinishedPurges?.[0]).toContain('on domain site (it is away)'));
    await leaf.start();
    if (!canBePurged) return eventually(() => expect(a.report.unfinishedPurges?.[0]).toMatch(/readings. on site-0/));
    await eventually(() => a.log.includes('removed a deleted account') && !a.report.unfinishedPurges);
    expect([hasStreamOnDisk(leaf.server(), app, 'readings'), await reserved(leaf)]).toEqual([false, 0]);

    const logged = a.log.length;
    await leaf.stop();
    await a.sees(1);
    await a.settle(operator);
    await a.settle(operator);
    expect(a.log.slice(logged)).not.toContain('not yet purged');
  });
});
