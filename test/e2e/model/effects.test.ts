// Claims whose effect a client can see.
import { headers } from 'nats';
import { describe, expect, test } from 'vitest';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { canPublish, canSubscribe, eventually, sharedScenario } from '../../testbed/index.ts';
import { ask, calloutService, connectAs, connectTo, flows, listen, serve } from './support.ts';

describe('claims take effect', () => {
  const t = sharedScenario({}, async (t) => {
    await t.bootstrap({ config: 'cluster { name: east, listen: "127.0.0.1:-1" }', jetstream: false });
    await t.ready(await t.apply(t.account('app')));
  });
  const accountWith = async (name: string, spec: object) => {
    await t.ready(await t.apply(t.account(name, spec)));
    return connectTo(t, name);
  };

  test('mappings, with weights and clusters', async () => {
    const client = await accountWith('mapped', {
      mappings: {
        'swap.*.*': [{ subject: 'out.$2.{{wildcard(1)}}' }],
        split: [
          { subject: 'out.blue', weight: 50 },
          { subject: 'out.green', weight: 50 },
        ],
        near: [
          { subject: 'out.east', cluster: 'east' },
          { subject: 'out.west', cluster: 'west' },
        ],
      },
    });
    const received = await listen(client, 'out.>');
    for (let round = 0; round < 50; round++)
      for (const subject of ['swap.a.b', 'split', 'near']) client.publish(subject);
    await client.flush();
    expect(received).toHaveLength(150);
    expect(new Set(received.map(({ subject }) => subject))).toEqual(
      new Set(['out.b.a', 'out.blue', 'out.green', 'out.east']),
    );
  });

  test('tracing', async () => {
    const client = await accountWith('traced', { trace: { dest: 'traces' } });
    const traces = await listen(client, 'traces');
    const header = headers();
    header.set('traceparent', '00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01');
    client.publish('work', '', { headers: header });
    await eventually(() => expect(traces[0]?.json()).toMatchObject({ events: [{ type: 'in', subj: 'work' }] }));
  });

  test('latency tracking and response types', async () => {
    const exports = [
      { subject: 'timed', type: 'service', service_latency: { sampling: 100, results: 'latency' } },
      ...['Singleton', 'Stream', 'Chunked'].map((type) => ({ subject: type, type: 'service', response_type: type })),
    ];
    const imports = exports.map(({ subject, type }) => ({
      accountRef: { name: 'serving' },
      subject,
      type,
      share: true,
    }));
    const server = await accountWith('serving', { exports });
    const client = await accountWith('asking', { imports });
    const measurements = await listen(server, 'latency');
    await serve(server, 'timed', 'done');
    expect(await ask(client, 'timed')).toBe('done');
    await eventually(() =>
      expect(measurements[0]?.json()).toMatchObject({ status: 200, requestor: { lang: 'nats.js' } }),
    );

    for (const [type, expected] of Object.entries({ Singleton: 1, Stream: 3, Chunked: 3 })) {
      const [requests, replies] = [await listen(server, type), await listen(client, `replies.${type}`)];
      client.publish(type, '', { reply: `replies.${type}` });
      await eventually(() => requests.length > 0);
      for (const part of ['a', 'b', 'c']) requests[0]!.respond(part);
      await server.flush();
      await client.flush();
      expect(replies, type).toHaveLength(expected);
    }
  });

  test('an auth callout service of your own', async () => {
    const [signer, serviceKey] = [KeyPair.generate('account'), KeyPair.generate('user')];
    const authorization = { auth_users: [serviceKey.publicKey] };
    const account = await t.ready(
      await t.apply(t.account('callout', { authorization, signing_keys: [signer.publicKey] })),
    );
    await calloutService(t, account, serviceKey, signer, (name) =>
      name === 'friend' ? account.status.publicKey : undefined,
    );
    const sentinel = await t.creds(await t.apply(t.user('sentinel', { accountRef: { name: 'callout' } })));
    expect(await t.nats.admits(sentinel)).toBe(false);
    const friend = await t.nats.connect(sentinel, { name: 'friend' });
    expect([await canPublish(friend, 'granted'), await canPublish(friend, 'other')]).toEqual([true, false]);
  });

  const hoursAway = (hours: number) => new Date(Date.now() + hours * 3_600_000).toISOString().slice(11, 19);
  const window = (from: number, to: number) => [{ start: hoursAway(from), end: hoursAway(to) }];
  // Tokyo is always nine hours ahead of UTC.
  const logins: [string, object, boolean][] = [
    ['source-inside', { limits: { src: ['127.0.0.1'] } }, true],
    ['source-outside', { limits: { src: ['192.0.2.0/24'] } }, false],
    ['window-open', { limits: { times: window(8, 10), times_location: 'Asia/Tokyo' } }, true],
    ['window-closed', { limits: { times: window(8, 10), times_location: 'UTC' } }, false],
    ['type-standard', { allowed_connection_types: ['STANDARD'] }, true],
    ['type-websocket', { allowed_connection_types: ['WEBSOCKET'] }, false],
    ['proxy-required', { proxy_required: true }, false],
  ];
  test.each(logins)('login: %s', async (name, spec, admitted) => {
    expect(await t.nats.admits(await t.creds(await t.apply(t.user(name, spec))))).toBe(admitted);
  });

  test('deny lists, queue groups and replies', async () => {
    const permissions = {
      pub: { allow: ['a.>'], deny: ['a.secret'] },
      sub: { allow: ['jobs v1.*', 'news.>'], deny: ['news.secret'] },
      resp: { max: 2, ttl: '1m' },
    };
    const [client, peer] = [await connectAs(t, t.user('limited', { permissions })), await connectTo(t, 'app')];
    expect([await canPublish(client, 'a.b'), await canPublish(client, 'a.secret')]).toEqual([true, false]);
    const queues = [undefined, 'v1.blue', 'v2.blue'];
    const outcomes = [];
    for (const queue of queues) outcomes.push(await canSubscribe(client, 'jobs', queue));
    expect(outcomes).toEqual([false, true, false]);
    expect(await flows(peer, 'news.secret', client, 'news.>')).toBe(false);

    const requests = await listen(client, 'news.ask');
    peer.publish('news.ask', '', { reply: 'answers' });
    await eventually(() => requests.length > 0);
    const reply = () => canPublish(client, 'answers');
    expect([await reply(), await reply(), await reply()]).toEqual([true, true, false]);
  });

  test('sizes and counts', async () => {
    const creds = await t.creds(await t.apply(t.user('small', { limits: { payload: '1Ki', subs: 1 } })));
    const sender = await t.nats.connect(creds);
    expect(await canPublish(sender, 'a', 'x'.repeat(1024))).toBe(true);
    await expect(canPublish(sender, 'a', 'x'.repeat(1025))).rejects.toThrow(/payload/i);

    const subscriber = await t.nats.connect(creds);
    const [one, two] = [await listen(subscriber, 'one'), await listen(subscriber, 'two')];
    for (const subject of ['one', 'two']) subscriber.publish(subject);
    await subscriber.flush();
    expect([one.length, two.length]).toEqual([1, 0]);
  });
});
