// The AccountServer class against three real servers.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { KeyPair } from '../../src/jwt/keys.ts';
import { closed, eventually, NatsCluster, type NatsServer } from '../testbed/index.ts';
import { admits, cacheResolver, Recorded, TestOperator, withJetStream } from './account-server/fixture.ts';

const operator = new TestOperator();

describe('three servers', () => {
  let nats: NatsCluster;
  let away: ReturnType<NatsCluster['server']>;
  beforeAll(async () => {
    nats = await NatsCluster.reserve({ servers: 3, jetstream: false });
    away = nats.server(2);
    await nats.start(operator.authConf());
  });
  beforeEach(() => nats.start(operator.authConf()));
  const copies = (id: string) => nats.servers.map((server) => server.storedJwt(id));

  test('one that was away during a revocation refuses the old credentials', async () => {
    const app = operator.account();
    const a = new Recorded(operator, nats).start();
    a.set('app', app.sign());
    await a.delivered('app', '3/3');
    await away.kill();
    a.set('app', app.revoking());
    await a.delivered('app', '2/2');
    await away.start();
    await a.delivered('app', '3/3');
    expect(await admits(nats, app.creds())).toBe(false);
    expect(a.deliveries.map(([, { summary }]) => summary)).toEqual(['3/3', '2/2', '3/3']);
  });

  test('one that was away during a deletion does not spread the account, even to a new account server', async () => {
    const app = operator.account();
    const old = app.sign();
    await operator.push(nats, old);
    await eventually(() => copies(app.id).every(Boolean));
    await away.stop();
    const tombstone = app.tombstone();
    const a = new Recorded(operator, nats).start();
    a.server.setTombstone(tombstone);
    await eventually(() => expect(copies(app.id)).toEqual([tombstone.jwt, tombstone.jwt, old]));
    await a.settle(operator, '2/2');
    await a.settle(operator, '2/2');
    expect(copies(app.id)).toEqual([tombstone.jwt, tombstone.jwt, old]);
    await away.start();
    await eventually(() => expect(copies(app.id)).toEqual([null, null, null]));
    expect(await admits(nats, app.creds())).toBe(false);
  });

  test('a frozen server does not hold back a revocation, and catches up', async () => {
    const app = operator.account();
    const a = new Recorded(operator, nats).start();
    a.set('app', app.sign());
    await a.delivered('app', '3/3');
    const client = await nats.connect(app.creds(), { servers: nats.url });
    away.process!.signal('SIGSTOP');
    try {
      a.set('app', app.revoking());
      await closed(client);
      await a.delivered('app', '2/2');
    } finally {
      away.process!.signal('SIGCONT');
    }
    await a.delivered('app', '3/3');
    expect(await admits(nats, app.creds())).toBe(false);
  });

  test('two account servers end on the later JWT, although one cannot learn of it', async () => {
    const app = operator.account();
    const [old, current] = [app.sign(), app.revoking()];
    const stale = new Recorded(operator, nats, {
      checkIntervalMs: 100,
      readLive: () => Promise.reject(new Error('down')),
    });
    const fresh = new Recorded(operator, nats);
    await Promise.all([stale.start().sees(3), fresh.start().sees(3)]);
    fresh.set('app', current);
    stale.set('app', old);
    await eventually(() => stale.log.includes('down'));
    await eventually(() => expect(copies(app.id)).toEqual([current, current, current]));
    await stale.settle(operator, '3/3');
    expect(stale.pushes).toBeLessThanOrEqual(2);
    expect(await admits(nats, app.creds())).toBe(false);
  });

  test('one that joins with an empty resolver gets 1,000 accounts', async () => {
    const a = new Recorded(operator, nats);
    for (let index = 0; index < 1000; index++) a.set(`app-${index}`, operator.account().sign());
    a.start();
    await eventually(() => new Set(a.deliveries.map(([id]) => id)).size === 1000, { timeout: 90_000 });
    await away.stop();
    away.wipeResolver();
    await away.start();
    await eventually(() => readdirSync(away.resolverDirectory).length === 1001, { timeout: 90_000 });
  });

  test('counts only the servers that trust the key, and names the others', async () => {
    const key = KeyPair.generate('operator');
    await away.restart(operator.authConf({ trust: [key] }));
    const a = new Recorded(operator, nats).start();
    a.set('app', operator.account().sign({}, key));
    expect((await a.delivered('app', '1/3')).message).toMatch(/^nats-0, nats-1: the signing key \w+ is not trusted/);
  });

  test('confirms a cache resolver among full ones', async () => {
    await away.restart(operator.authConf({ resolver: cacheResolver }));
    const app = operator.account();
    const a = new Recorded(operator, nats).start();
    await a.sees(3);
    a.set('app', app.sign());
    await a.delivered('app', '3/3');
    expect(await admits(nats, app.creds())).toBe(true);
    a.set('app', app.revoking());
    await a.delivered('app', '3/3');
    expect(await admits(nats, app.creds())).toBe(false);
  });
});

test('a purge reaches the replica of a server that was away', async () => {
  const nats = await NatsCluster.start(operator.authConf(), { servers: 3 });
  const app = operator.account();
  const a = new Recorded(operator, nats).start();
  a.set('app', app.sign(withJetStream), true);
  await a.delivered('app', '3/3');
  await nats.jetStreamReady();
  // Two of three make a healthy cluster, but three replicas need the leader to count the third as a peer.
  const hasBothPeers = async (server: NatsServer) => (await server.monitor('jsz')).meta_cluster?.replicas?.length === 2;
  await eventually(async () => (await Promise.all(nats.servers.map(hasBothPeers))).includes(true), { timeout: 90_000 });
  const manager = await (await nats.connect(app.creds())).jetstreamManager({ checkAPI: false });
  await eventually(() => manager.streams.add({ name: 'orders', subjects: ['orders'], num_replicas: 3 }));
  const replicas = () =>
    nats.servers.map(({ directory }) => existsSync(join(directory, 'store/jetstream', app.id, 'streams/orders')));
  await eventually(() => expect([a.streams.at(-1)?.names, replicas()]).toEqual([['orders'], [true, true, true]]));

  await nats.server(2).stop();
  a.server.removeAccount('app');
  a.server.setTombstone(app.tombstone(true));
  await eventually(() => expect(replicas()).toEqual([false, false, true]), { timeout: 90_000 });
  await nats.start();
  await eventually(() => expect(replicas()).toEqual([false, false, false]), { timeout: 90_000 });
  await eventually(() => nats.servers.every((server) => server.storedJwt(app.id) === null), { timeout: 90_000 });
});
