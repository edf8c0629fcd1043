// The AccountServer class against one real server.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { KeyPair } from '../../src/jwt/keys.ts';
import { canPublish, closed, eventually, NatsCluster, TcpProxy } from '../testbed/index.ts';
import {
  admits,
  cacheResolver,
  fullResolver,
  Recorded,
  TestOperator,
  withJetStream,
} from './account-server/fixture.ts';

const operator = new TestOperator();

describe('with a full resolver', () => {
  let nats: NatsCluster;
  beforeAll(async () => {
    nats = await NatsCluster.start(operator.authConf());
  });
  const stored = (id: string) => nats.server().storedJwt(id);

  test('delivers an account, then a revocation that closes a connection', async () => {
    const app = operator.account();
    const a = new Recorded(operator, nats).start();
    const jwt = a.set('app', app.sign());
    await a.delivered('app', '1/1');
    expect(stored(app.id)).toBe(jwt);
    const trustedKeys = [operator.key.publicKey, operator.signer.publicKey].sort();
    expect(a.operators).toMatchObject([
      [operator.key.publicKey, { connected: true, servers: [{ name: 'nats-0', trustedKeys }] }],
    ]);

    const client = await nats.connect(app.creds());
    a.set('app', app.revoking());
    await closed(client);
    await a.delivered('app', '1/1');
    expect(await admits(nats, app.creds())).toBe(false);
    expect(a.deliveries).toHaveLength(2);
    expect([a.pushes, a.liveReads]).toEqual([2, 0]);
  });

  test('a restart pushes nothing and reports the same', async () => {
    const jwt = operator.account().sign();
    const [first, second] = [new Recorded(operator, nats), new Recorded(operator, nats)];
    for (const each of [first, second]) {
      each.start().set('app', jwt);
      await each.delivered('app', '1/1');
      await each.server.stop();
    }
    expect([second.operators, second.deliveries, second.pushes]).toEqual([first.operators, first.deliveries, 0]);
  });

  test('pushes nothing that is untrusted, forged, unreadable or of another operator', async () => {
    const [app, forged, foreign] = [operator.account(), operator.account(), new TestOperator()];
    const a = new Recorded(operator, nats).start();
    const operatorKey = operator.key.publicKey;
    const untrusted = app.sign({}, KeyPair.generate('operator'));
    a.server.setAccount('foreign', { jwt: foreign.systemJwt, operatorKey: foreign.key.publicKey });
    a.server.setAccount('nameless', { jwt: foreign.account().sign() });
    a.server.setAccount('junk', { jwt: 'junk', operatorKey });
    a.server.setAccount('untrusted', { jwt: untrusted, operatorKey });
    const genuine = a.set('genuine', forged.sign());
    const fake = a.set('fake', forged.sign().replace(/[^.]+$/, genuine.split('.')[2]!));
    expect((await a.delivered('untrusted', '0/1', untrusted)).message).toContain('is not trusted');
    expect((await a.delivered('fake', '0/1', fake)).message).toContain('signature');
    await a.delivered('genuine', '1/1');
    expect(a.delivery('junk')?.message).toContain('not a JWT');
    expect([a.delivery('foreign'), a.delivery('nameless'), stored(app.id)]).toEqual([undefined, undefined, null]);
    expect([stored(forged.id), a.pushes]).toEqual([genuine, 1]);
  });

  test('of two objects with one key the later JWT is delivered', async () => {
    const app = operator.account();
    const a = new Recorded(operator, nats);
    a.set('old', app.sign());
    const later = a.set('new', app.sign());
    await a.start().delivered('new', '1/1');
    expect((await a.delivered('old', '0/1')).message).toContain('same key');
    expect(stored(app.id)).toBe(later);
  });

  test('a removed account is pushed once and then left alone', async () => {
    const app = operator.account();
    const a = new Recorded(operator, nats);
    const jwt = a.set('app', app.sign());
    a.server.removeAccount('app');
    a.start();
    await eventually(() => stored(app.id) === jwt);
    await a.settle(operator);
    const other = app.sign();
    await operator.push(nats, other);
    await a.settle(operator);
    expect([stored(app.id), a.delivery('app'), a.liveReads]).toEqual([other, undefined, 0]);
  });

  test('replaces an earlier or later JWT that somebody else pushes, and leaves other accounts alone', async () => {
    const [app, other] = [operator.account(), operator.account()];
    const earlier = app.sign();
    const a = new Recorded(operator, nats).start();
    const ours = a.set('app', app.revoking());
    await a.delivered('app', '1/1');
    const others = other.sign();
    await operator.push(nats, others);
    for (const [drift, liveReads] of [[earlier, 0] as const, [app.sign(), 1] as const]) {
      await operator.push(nats, drift);
      await eventually(() => stored(app.id) === ours);
      expect([await admits(nats, app.creds()), a.liveReads]).toEqual([false, liveReads]);
    }
    expect([stored(other.id), a.deliveries.length]).toEqual([others, 1]);
  });

  test('a stale account server never puts its JWT over a later one', async () => {
    const app = operator.account();
    const [old, current] = [app.sign(), app.revoking()];
    await operator.push(nats, current);
    let reachable = false;
    let reads = 0;
    const readLive = async () => {
      reads++;
      if (!reachable) throw new Error('the API server is down');
      return current;
    };
    const stale = new Recorded(operator, nats, { readLive }).start();
    stale.set('app', old);
    await eventually(() => reads >= 2);
    expect(stale.deliveries).toEqual([]);
    reachable = true;
    await stale.delivered('app', '1/1', current);
    expect([stale.pushes, stored(app.id)]).toEqual([0, current]);
  });

  test('no lookup is answered while a later JWT that was overheard may be the right one', async () => {
    const app = operator.account();
    const [old, current] = [app.sign(), app.sign()];
    let reachable = false;
    let [reads, answers] = [0, 0];
    const readLive = async () => {
      reads++;
      if (!reachable) throw new Error('the API server is down');
      return old;
    };
    const a = new Recorded(operator, nats, { readLive, metrics: { lookupAnswered: () => answers++ } }).start();
    a.set('app', old);
    await a.delivered('app', '1/1');
    const peer = await nats.connect(operator.system.creds());
    const isAnswered = async () => {
      const before = answers;
      await peer.request(`$SYS.REQ.ACCOUNT.${app.id}.CLAIMS.LOOKUP`, '', { timeout: 30_000 });
      await a.settle(operator);
      return answers > before;
    };
    await operator.push(nats, current);
    await eventually(() => reads > 0);
    expect(await isAnswered()).toBe(false);
    reachable = true;
    await eventually(() => stored(app.id) === old);
    expect(await isAnswered()).toBe(true);
  });

  test('a push that arrives while the source is being asked is not overwritten', async () => {
    const app = operator.account();
    const [ours, foreign, successor] = [app.sign(), app.sign(), app.revoking()];
    await operator.push(nats, foreign);
    let reads = 0;
    const readLive = async () => {
      if (reads++ > 0) return successor;
      await operator.push(nats, successor);
      return ours;
    };
    const a = new Recorded(operator, nats, { readLive }).start();
    a.set('app', ours);
    await a.delivered('app', '1/1', successor);
    expect([a.pushes, stored(app.id)]).toEqual([0, successor]);
  });

  test.each([400, 3200])('what it saw before a stall of %i ms is not acted on', async (stallMs) => {
    const app = operator.account();
    const [old, current] = [app.sign(), app.revoking()];
    const a = new Recorded(operator, nats).start();
    await a.settle(operator);
    const peer = await nats.connect(operator.system.creds());
    // Lets what was published reach the socket, and then stops this whole process.
    const stall = async (ms: number) => {
      for (let turn = 0; turn < 20; turn++) await Promise.resolve();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    };
    a.set('app', old);
    a.truth.set('app', current);
    await stall(100);
    // The filler puts the news beyond the first read after the stall.
    peer.publish('$SYS.SERVER.filler.STATSZ', ' '.repeat(100_000));
    peer.publish('$SYS.REQ.CLAIMS.UPDATE', current);
    for (let tries = 0; tries < 3000 && stored(app.id) !== current; tries++) await stall(10);
    await stall(stallMs);
    await a.delivered('app', '1/1', current);
    expect([a.pushes, stored(app.id)]).toEqual([1, current]);
  });

  test('changes nothing while the guard objects', async () => {
    const app = operator.account();
    let leading = false;
    const guard = () => {
      if (!leading) throw new Error('not the leader');
    };
    const a = new Recorded(operator, nats, { guard }).start();
    a.set('app', app.sign());
    await eventually(() => a.log.includes('not the leader'));
    expect([await admits(nats, app.creds()), stored(app.id)]).toEqual([false, null]);
    leading = true;
    await a.delivered('app', '1/1');
  });

  test('revives an account that somebody else deleted while it was loaded', async () => {
    const app = operator.account();
    const a = new Recorded(operator, nats, { checkIntervalMs: 200 }).start();
    const jwt = a.set('app', app.sign());
    await a.delivered('app', '1/1');
    const client = await nats.connect(app.creds());
    await operator.request(nats, '$SYS.REQ.CLAIMS.DELETE', app.tombstone().deleteRequest);
    await closed(client);
    await eventually(async () => stored(app.id) === jwt && (await admits(nats, app.creds())));
  });

  test('says so when an expired JWT cannot replace the claims in effect', async () => {
    const app = operator.account();
    const a = new Recorded(operator, nats).start();
    a.set('app', app.sign());
    await a.delivered('app', '1/1');
    await nats.connect(app.creds());
    a.set('app', app.sign({}, app.signer, 1000));
    expect((await a.delivered('app', '0/1')).message).toContain('has expired');
  });

  test('delivers a JWT of nearly 1 MiB to a loaded account', async () => {
    const app = operator.account();
    const a = new Recorded(operator, nats).start();
    a.set('app', app.sign());
    await a.delivered('app', '1/1');
    await nats.connect(app.creds());
    const keys = Array.from({ length: 12_600 }, (_, index) => [`U${String(index).padStart(55, 'A')}`, 1]);
    const jwt = a.set('app', app.sign({ revocations: Object.fromEntries(keys) }));
    expect(jwt.length).toBeGreaterThan(1_000_000);
    await a.delivered('app', '1/1');
  });

  test('reports streams, purges them for a tombstone, and removes the account', async () => {
    const app = operator.account();
    const a = new Recorded(operator, nats).start();
    const jwt = a.set('app', app.sign(withJetStream), true);
    await eventually(() => expect(a.streams.at(-1)?.names).toEqual([]));
    await a.delivered('app', '1/1');
    const client = await nats.connect(app.creds());
    const manager = await client.jetstreamManager({ timeout: 30_000 });
    for (const name of ['b', 'a']) await manager.streams.add({ name, subjects: [name] });
    await eventually(() => expect(a.streams.at(-1)?.names).toEqual(['a', 'b']));
    const data = join(nats.server().directory, 'store/jetstream', app.id);
    expect(existsSync(data)).toBe(true);

    // What a tenant could put together from public JWTs and its own keys.
    const tombstone = app.tombstone(true);
    const requests = [operator.account(), new TestOperator().account()].map((each) => each.tombstone().deleteRequest);
    for (const forgery of [{ jwt }, ...requests.map((deleteRequest) => ({ deleteRequest }))]) {
      a.server.setTombstone({ ...tombstone, ...forgery });
      await a.settle(operator);
      expect([client.isClosed(), stored(app.id), existsSync(data)]).toEqual([false, jwt, true]);
    }

    a.server.setTombstone(tombstone);
    await closed(client);
    await a.delivered('app', '1/1', tombstone.jwt);
    await eventually(() => stored(app.id) === null && !existsSync(data));

    a.set('app', app.sign());
    await a.delivered('app', '1/1');
    expect(await admits(nats, app.creds())).toBe(true);
  });

  test('a stale tombstone neither locks out nor purges an account that has come back', async () => {
    const app = operator.account();
    const tombstone = app.tombstone(true);
    const revived = app.sign();
    await operator.push(nats, revived);
    let asked = 0;
    const a = new Recorded(operator, nats, { confirmTombstone: async () => ++asked < 0 }).start();
    a.server.setTombstone(tombstone);
    await eventually(() => asked >= 2);
    expect([a.pushes, stored(app.id)]).toEqual([0, revived]);
  });

  test('says why credentials are unfit, and takes new ones', async () => {
    const app = operator.account();
    await operator.push(nats, app.sign());
    let creds: string | undefined;
    const a = new Recorded(operator, nats, { connection: { urls: nats.urls, creds: () => creds } }).start();
    const lookups = '$SYS.REQ.ACCOUNT.*.CLAIMS.LOOKUP';
    const goUser = { pub: { allow: ['$SYS.REQ.CLAIMS.UPDATE'] }, sub: { allow: [lookups] }, resp: { max: 1, ttl: -1 } };
    const cases = [
      [undefined, 'waiting for the credentials'],
      ['junk', 'hold no JWT'],
      [new TestOperator().creds, 'Authorization Violation'],
      [app.creds(), 'not in the system account'],
      [operator.system.creds(goUser), 'may not subscribe to _INBOX_account_server.>'],
    ] as const;
    for (const [text, reason] of cases) {
      creds = text;
      a.server.credsChanged();
      await eventually(() => expect(a.server.readiness()).toContain(reason));
      expect(a.operators.at(-1)).toEqual([undefined, { connected: false, message: expect.stringContaining(reason) }]);
    }
    creds = operator.newCreds();
    a.server.credsChanged();
    await a.sees(1);

    const reports = a.operators.length;
    creds = app.creds();
    a.server.credsChanged();
    await eventually(() => a.log.includes('keeping the earlier credentials'));
    await a.settle(operator);
    expect(a.operators).toHaveLength(reports);
  });

  test('reports an outage, keeps the list of servers, and delivers afterwards', async () => {
    const proxy = await TcpProxy.start(nats.server().ports.client);
    const a = new Recorded(operator, nats, { connection: { urls: [proxy.natsUrl], creds: () => operator.creds } });
    await a.start().sees(1);
    proxy.refuse();
    await eventually(() => expect(a.operators.at(-1)![1]).toMatchObject({ connected: false, servers: [{}] }));
    a.set('app', operator.account().sign());
    expect([a.server.readiness(), a.deliveries]).toEqual([expect.stringContaining('cannot connect'), []]);
    await proxy.resume();
    await a.delivered('app', '1/1');
    expect(a.operators.at(-1)).toEqual(a.operators[0]);
  });
});

test('answers lookups after the directory was emptied, and refills it', async () => {
  const nats = await NatsCluster.start(operator.authConf());
  const [looked, checked] = [operator.account(), operator.account()];
  const a = new Recorded(operator, nats).start();
  a.set('looked', looked.sign());
  const jwt = a.set('checked', checked.sign());
  await Promise.all([a.delivered('looked', '1/1'), a.delivered('checked', '1/1')]);
  nats.server().wipeResolver();
  expect(await admits(nats, looked.creds())).toBe(true);
  a.server.checkNow('checked');
  await eventually(() => nats.server().storedJwt(checked.id) === jwt);
});

test('a lone server refuses an unknown account promptly, and still hears of one from another account server', async () => {
  const nats = await NatsCluster.start(operator.authConf({ resolver: fullResolver('timeout: "25s"') }));
  const [unaware, aware, app] = [new Recorded(operator, nats), new Recorded(operator, nats), operator.account()];
  await unaware.start().sees(1);
  expect(await admits(nats, operator.account().creds())).toBe(false);
  expect(nats.server().log).toContain('account jwt not found');
  expect(nats.server().log).not.toContain('timed out');

  aware.start().set('app', app.sign());
  await aware.delivered('app', '1/1');
  nats.server().wipeResolver();
  expect(await admits(nats, app.creds())).toBe(true);
});

// A server keeps an entry for each request that a client may answer, and drops the entry only when that right ends.
test("the account server's right to answer a request ends", async () => {
  const nats = await NatsCluster.start(operator.authConf());
  const [listener, asker] = [await nats.connect(operator.creds), await nats.connect(operator.system.creds())];
  const lookup = `$SYS.REQ.ACCOUNT.${operator.account().id}.CLAIMS.LOOKUP`;
  const inboxes = Array.from({ length: 200 }, (_, index) => `_INBOX.${index}`);
  const heard = listener.subscribe(lookup, { callback: () => {} });
  await listener.flush();
  for (const reply of inboxes) asker.publish(lookup, '', { reply });
  await eventually(() => heard.getReceived() === inboxes.length);
  expect(await canPublish(listener, inboxes.pop()!)).toBe(true);
  await eventually(async () => !(await canPublish(listener, inboxes.pop()!)), { timeout: 20_000 });
});

test('delivers a JWT once a restart has made its key trusted', async () => {
  const nats = await NatsCluster.start(operator.authConf());
  const [app, key] = [operator.account(), KeyPair.generate('operator')];
  const a = new Recorded(operator, nats).start();
  const jwt = app.sign({}, key);
  a.server.setAccount('app', { jwt, operatorKey: operator.key.publicKey });
  await a.delivered('app', '0/1', jwt);
  await nats.restart(operator.authConf({ trust: [key] }));
  await a.delivered('app', '1/1', jwt);
  expect(a.operators.at(-1)![1].servers![0]!.trustedKeys).toContain(key.publicKey);
});

test('names a small max_payload and a full store, and keeps a lock-out that it may not delete', async () => {
  const authConf = operator.authConf({ resolver: fullResolver('limit: 3') });
  const nats = await NatsCluster.start(authConf, { config: 'max_payload: 4096' });
  const a = new Recorded(operator, nats, { checkIntervalMs: 100 }).start();
  a.set('large', operator.account().sign({ description: 'x'.repeat(4000) }));
  expect((await a.delivered('large', '0/1')).message).toMatch(/accepts 4096; raise max_payload/);

  const tombstone = operator.account().tombstone();
  a.server.setTombstone(tombstone);
  await eventually(() => a.log.includes('stays locked out'));
  await a.settle(operator);
  a.set('extra', operator.account().sign());
  expect((await a.delivered('extra', '0/1')).message).toMatch(/^nats-0: refused: .*store is full$/);
  await eventually(() => a.pushes > 6);
  expect(nats.server().storedJwt(tombstone.account)).toBe(tombstone.jwt);
  expect(nats.server().log.match(/delete must be enabled/g)).toHaveLength(1);
});

test.each([
  ['cache', cacheResolver],
  ['memory', 'MEMORY'],
])('a %s resolver does not fall back on its old copy', async (kind, resolver) => {
  const [app, deleted, unknown] = [operator.account(), operator.account(), operator.account()];
  const nats = await NatsCluster.start(operator.authConf({ resolver, preload: [app.sign(), deleted.sign()] }));
  const a = new Recorded(operator, nats).start();
  a.set('app', app.revoking());
  const tombstone = deleted.tombstone();
  a.set('deleted', tombstone.jwt);
  a.server.setTombstone(tombstone);
  await Promise.all([a.delivered('app', '1/1'), a.delivered('deleted', '1/1')]);
  expect([await admits(nats, app.creds()), await admits(nats, deleted.creds())]).toEqual([false, false]);
  expect(await admits(nats, app.creds({}, KeyPair.generate('user')))).toBe(true);

  const jwt = a.set('unknown', unknown.sign());
  if (kind === 'memory') {
    expect((await a.delivered('unknown', '0/1')).message).toContain('reload with the current auth.conf');
    await nats.server().reload(operator.authConf({ resolver, preload: [jwt] }));
  }
  await a.delivered('unknown', '1/1');
  expect(await admits(nats, unknown.creds())).toBe(true);
});

test('verifies the server, and never falls back on plain text', async () => {
  const [secure, plain] = await Promise.all([
    NatsCluster.start(operator.authConf(), { tls: true }),
    NatsCluster.start(operator.authConf()),
  ]);
  await new Recorded(operator, secure).start().settle(operator);
  for (const [url, reason] of [
    [secure.url, /certificate/],
    [plain.url.replace('nats:', 'tls:'), /does not offer TLS/],
  ] as const) {
    const a = new Recorded(operator, secure, { connection: { urls: [url], creds: () => operator.creds } }).start();
    await eventually(() => expect(a.server.readiness()).toMatch(reason));
  }
});
