// The AccountServer class against real JetStream: limits that are not in force, and streams that outlive a deletion.
import { type NatsConnection, StorageType } from 'nats';
import { describe, expect, test } from 'vitest';
import { closesInternalClients } from '../../src/account-server/delivery/not-in-force.ts';
import { answersAsLameDuck } from '../../src/account-server/servers/server.ts';
import type { AccountLimits } from '../../src/jwt/claims.ts';
import { closed, eventually, NatsCluster, scenario, TcpProxy } from '../testbed/index.ts';
import { addStream, hasStreamOnDisk, limits, Recorded, TestOperator, withJetStream } from './account-server/fixture.ts';

const operator = new TestOperator();
const Mi = 2 ** 20;
const flat = (disk_storage: number): AccountLimits => ({ ...limits, disk_storage });
const tiered = (disk_storage: number): AccountLimits => ({ ...limits, tiered_limits: { R1: { disk_storage } } });
const publish = async (client: NatsConnection, subject: string) => (await client.jetstream().publish(subject)).seq;
const startSmall = () => NatsCluster.start(operator.authConf(), { maxFileStore: '1GB' });

async function notInForce(a: Recorded, id: string, jwt?: string): Promise<string | undefined> {
  if (jwt) a.set(id, jwt);
  return (await a.delivered(id, '1/1')).notInForce;
}

/** A new account server, which is told what status says. */
async function restarted(a: Recorded, nats: NatsCluster, id: string, status?: string): Promise<Recorded> {
  await a.server.stop();
  const b = new Recorded(operator, nats).start();
  b.truth.set(id, a.truth.get(id)!);
  b.server.setAccount(id, { jwt: a.truth.get(id)!, notInForce: status });
  return b;
}

describe('stored is not in force', () => {
  test.each([
    ['flat', flat, 'disk_storage'],
    ['tiered', tiered, 'tiered_limits.*.disk_storage'],
  ])('%s limits beyond the disk, from the start or raised later', async (_, sized, field) => {
    const [nats, app] = [await startSmall(), operator.account()];
    const a = new Recorded(operator, nats).start();
    expect(await notInForce(a, 'app', app.sign({ limits: sized(5120 * Mi) }))).toBe(
      `spec.limits.${field}: nats-0 cannot reserve 5Gi and has turned JetStream off for the account. ` +
        'Its max_file_store is 1Gi; lower this limit, or raise max_file_store and restart the server',
    );
    expect(await notInForce(a, 'app', app.sign({ limits: sized(100 * Mi) }))).toBeUndefined();
    await addStream(await nats.connect(app.creds()), 'orders');
    const raised = await notInForce(a, 'app', app.sign({ limits: sized(5120 * Mi) }));
    expect(raised).toContain('cannot reserve 5Gi and keeps the earlier limits');
    const b = await restarted(a, nats, 'app');
    expect(await notInForce(b, 'app')).toBe(raised);

    // Now the server hides the stream, which is not the same as having none.
    await nats.restart();
    await eventually(() => expect(b.delivery('app')?.notInForce).toContain('turned JetStream off'));
    b.set('app', b.truth.get('app')!, true);
    await b.settle(operator);
    await b.settle(operator);
    expect(b.streams).toEqual([]);
    nats.server().options.maxFileStore = '10GB';
    await nats.restart();
    await eventually(() =>
      expect([b.delivery('app')?.notInForce, b.streams[0]?.names]).toEqual([undefined, ['orders']]),
    );
  });

  test('a limit that does not fit beside another comes into force when that is lowered', async () => {
    const [nats, first, second] = [await startSmall(), operator.account(), operator.account()];
    const a = new Recorded(operator, nats, { checkIntervalMs: 200 }).start();
    expect(await notInForce(a, 'first', first.sign({ limits: flat(600 * Mi) }))).toBeUndefined();
    // An account that nobody uses reserves nothing, and is not made to.
    expect(await notInForce(a, 'second', second.sign({ limits: flat(600 * Mi) }))).toBeUndefined();
    await addStream(await nats.connect(first.creds()), 'orders');
    await eventually(() => expect(a.delivery('second')?.notInForce).toContain("lower this limit or another account's"));
    a.set('first', first.sign({ limits: flat(100 * Mi) }));
    await eventually(() => expect(a.delivery('second')?.notInForce).toBeUndefined());
    await addStream(await nats.connect(second.creds()), 'orders');
  });

  test.each([
    ['flat', flat, tiered],
    ['tiered', tiered, flat],
  ])('streams that were started under %s limits, until those return or NATS restarts', async (form, before, after) => {
    const [nats, app] = [await startSmall(), operator.account()];
    const a = new Recorded(operator, nats).start();
    await notInForce(a, 'app', app.sign({ limits: after(Mi) }));
    const client = await nats.connect(app.creds());
    expect(await notInForce(a, 'app', app.sign({ limits: before(Mi) }))).toBeUndefined();
    await addStream(client, 'orders');
    const sentence = await notInForce(a, 'app', app.sign({ limits: after(Mi) }));
    expect(sentence).toMatch(RegExp(`streams on nats-0 .* under ${form} limits .* restart the server`));
    await expect(publish(client, 'orders')).rejects.toThrow();
    expect(await notInForce(a, 'app', app.sign({ limits: before(Mi) }))).toBeUndefined();
    expect(await publish(client, 'orders')).toBe(2);

    expect(await notInForce(a, 'app', app.sign({ limits: after(Mi) }))).toBe(sentence);
    const b = await restarted(a, nats, 'app', sentence);
    expect(await notInForce(b, 'app')).toBe(sentence);
    await nats.restart();
    await eventually(() => expect(b.delivery('app')?.notInForce).toBeUndefined());
    expect(await publish(await nats.connect(app.creds()), 'orders')).toBe(3);
  });

  test('a lock-out that is lifted leaves streams working, or the versions are named', async () => {
    const [nats, app] = [await startSmall(), operator.account()];
    const a = new Recorded(operator, nats).start();
    const withConn = (conn: number) => app.sign({ limits: { ...flat(Mi), conn } });
    await notInForce(a, 'app', withConn(-1));
    await addStream(await nats.connect(app.creds()), 'orders');
    expect(await notInForce(a, 'app', withConn(10))).toBeUndefined();
    await notInForce(a, 'app', withConn(0));
    const sentence = await notInForce(a, 'app', withConn(-1));
    if (closesInternalClients(await nats.server().monitor('varz'))) {
      expect(sentence).toMatch(/^spec.limits.conn: nats-0 .* upgrade it to 2.10.28, 2.11.2 or later/);
      await expect(publish(await nats.connect(app.creds()), 'orders')).rejects.toThrow('503');
      await nats.restart();
    }
    await eventually(() => expect(a.delivery('app')?.notInForce).toBeUndefined());
    expect(await publish(await nats.connect(app.creds()), 'orders')).toBe(2);
  });
});

describe('a deleted account', () => {
  test('frees what its streams reserved when it is purged, and a restart goes back to no earlier JWT', async () => {
    const [nats, app, next] = [await startSmall(), operator.account(), operator.account()];
    const a = new Recorded(operator, nats).start();
    await notInForce(a, 'app', app.sign({ limits: flat(800 * Mi) }));
    await addStream(await nats.connect(app.creds()), 'orders', { max_bytes: 700 * Mi });
    const tombstone = app.tombstone(true, flat(800 * Mi));
    a.set('app', tombstone.purgeJwt!);
    a.server.setTombstone(tombstone);
    await eventually(() => a.log.includes('removed a deleted account'));
    expect(await notInForce(a, 'next', next.sign({ limits: flat(800 * Mi) }))).toBeUndefined();
    await addStream(await nats.connect(next.creds()), 'orders', { max_bytes: 700 * Mi });

    await a.server.stop();
    const b = new Recorded(operator, nats).start();
    b.server.setTombstone(tombstone);
    await eventually(() => b.log.includes('removed a deleted account'));
    expect(b.pushes).toBe(1);
  });

  test('is removed without a purge once it has no streams, and not before', async () => {
    const [nats, empty, app] = [await startSmall(), operator.account(), operator.account()];
    const a = new Recorded(operator, nats).start();
    await notInForce(a, 'app', app.sign(withJetStream));
    await notInForce(a, 'empty', empty.sign(withJetStream));
    await addStream(await nats.connect(app.creds()), 'orders');
    // Here the only lock-out keeps JetStream.
    const tombstone = { ...app.tombstone(), jwt: app.sign({ limits: { ...withJetStream.limits, conn: 0, leaf: 0 } }) };
    a.server.setTombstone(tombstone);
    await a.delivered('app', '1/1', tombstone.jwt);
    a.server.setTombstone(empty.tombstone(false, withJetStream.limits));
    await eventually(() => nats.server().storedJwt(empty.id) === null);
    expect(nats.server().storedJwt(app.id)).toBe(tombstone.jwt);
  });

  test('that went while NATS was out of reach gets its memory stream back when it is applied again', async () => {
    const t = await scenario();
    const { operator: root, nats } = await t.bootstrap();
    const proxy = await TcpProxy.start(nats.server().ports.client);
    await t.patch(root, { spec: { servers: { urls: [proxy.natsUrl] } } });
    const manifest = t.account('app', { limits: withJetStream.limits });
    const account = await t.ready(await t.apply(manifest));
    const user = await t.apply(t.user('alice'));
    const client = await nats.connect(await t.creds(user));
    await addStream(client, 'memory', { storage: StorageType.Memory });
    await eventually(() => proxy.accepted > 0);

    proxy.refuse();
    await eventually(async () => (await t.get(root)).status.accountServer.connected === false);
    await t.delete(account);
    await t.gone(account);
    await proxy.resume();
    await closed(client);

    await t.apply(manifest);
    const again = await eventually(async () => nats.connect(await t.creds(user)));
    if (closesInternalClients(await nats.server().monitor('varz'))) {
      return eventually(async () => expect((await t.get(account)).status.delivery.notInForce).toContain('restart'));
    }
    expect(await publish(again, 'memory')).toBe(2);
  });

  test('gets back every stream of a cluster, also that of a server that was leaving and then away', async () => {
    const nats = await NatsCluster.start(operator.authConf(), { servers: 3, config: 'lame_duck_grace_period: 25s' });
    const [app, idle] = [operator.account(), operator.account()];
    const a = new Recorded(operator, nats).start();
    const jwt = a.set('app', app.sign(withJetStream));
    const idleJwt = a.set('idle', idle.sign(withJetStream));
    await Promise.all([a.delivered('app', '3/3'), a.delivered('idle', '3/3'), nats.jetStreamReady()]);
    const client = await nats.connect(app.creds(), { servers: nats.url });
    await addStream(client, 'memory', { storage: StorageType.Memory, num_replicas: 3 });
    const away = nats.server(2);
    let single = '';
    for (let count = 0; !hasStreamOnDisk(away, app, single) || !single; count++) {
      await addStream(client, (single = `single-${count}`));
    }

    // This client keeps it from shutting down at once.
    await nats.connect(idle.creds(), { servers: away.url });
    await away.enterLameDuckMode();
    const summary = answersAsLameDuck(await away.monitor('varz')) ? '3/3' : '2/2';
    await a.settle(operator, summary);
    a.set('idle', idleJwt, true);
    await a.settle(operator, summary);
    await a.settle(operator, summary);
    expect(a.streams).toEqual([]);
    await away.kill();
    await a.server.stop();

    const b = new Recorded(operator, nats).start();
    b.set('idle', idleJwt, true);
    b.set('app', jwt, true);
    await eventually(() => b.streams.length > 0);
    await b.settle(operator, '2/2');
    expect(b.streams).toMatchObject([{ names: expect.arrayContaining(['memory']) }]);

    const tombstone = app.tombstone(false, withJetStream.limits);
    b.server.setTombstone(tombstone);
    await closed(client);
    await nats.start();
    await b.delivered('app', '3/3', tombstone.purgeJwt);
    await eventually(() => b.streams.some(({ names }) => names.length === 0));
    expect(away.storedJwt(app.id)).toBe(tombstone.purgeJwt);

    b.set('app', app.sign(withJetStream));
    if (closesInternalClients(await away.monitor('varz'))) {
      return expect((await b.delivered('app', '3/3')).notInForce).toContain('restart the server');
    }
    await b.delivered('app', '3/3');
    const again = await nats.connect(app.creds());
    for (const name of ['memory', single]) {
      await eventually(async () => {
        const manager = await again.jetstreamManager({ checkAPI: false });
        expect((await manager.streams.info(name)).state.messages).toBe(1);
      });
      await eventually(() => publish(again, name));
    }
  });
});
