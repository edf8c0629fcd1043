// What the server would drop without a word is refused, and what is legal but cannot work draws a warning.
import { describe, expect, test } from 'vitest';
import { canPublish, eventually, sharedScenario, type KubeObject } from '../../testbed/index.ts';
import { untilRefused } from './support.ts';

type Kind = 'operator' | 'account' | 'user' | 'NatsUserRule' | 'NatsAccountRule';
type Case = [what: string, kind: Kind, spec: object, field: string, remedy: string];

const stream = (subject: string) => ({ subject, type: 'stream' });
const tiersAndFlat = { limits: { disk_storage: '1Gi', tiered_limits: { R1: { disk_storage: '1Gi' } } } };
const manySubjects = Array.from({ length: 100 }, (_, index) => `orders.warehouse.number-${index}.created`);
const latency = { sampling: 100, results: 'seen' };
const restricted = { accountRef: { name: 'restricted' } };

// prettier-ignore
const refusals: Case[] = [
  ['a repeated mapping destination', 'account', { mappings: { a: [{ subject: 'b', weight: 10 }, { subject: 'b', weight: 10 }] } }, 'spec.mappings.a[1].subject', 'list each once'],
  ['a mapping to a wildcard that is not there', 'account', { mappings: { 'a.*': [{ subject: 'b.$2' }] } }, 'spec.mappings["a.*"][0].subject', 'the source has 1'],
  ['a partition that crashes a server', 'account', { mappings: { 'm.*': [{ subject: 'o.{{partition(0,1)}}' }] } }, 'spec.mappings["m.*"][0].subject', 'give a count of 1 or more'],
  ['an import that crashes a server', 'account', { imports: [{ ...stream('shared.*'), accountRef: { name: 'app' }, local_subject: 'b.$1st.*' }] }, 'spec.imports[0].local_subject', 'write each wildcard as'],
  ['weights over 100', 'account', { mappings: { a: [{ subject: 'b', weight: 60 }, { subject: 'c', weight: 60 }] } }, 'spec.mappings.a[1].weight', 'keep their sum within 100'],
  ['flat and tiered limits', 'account', tiersAndFlat, 'spec.limits.tiered_limits', 'move those into the tiers'],
  ['flat and tiered limits in a rule', 'NatsAccountRule', tiersAndFlat, 'spec.limits.tiered_limits', 'move those into the tiers'],
  ['overlapping exports', 'account', { exports: [stream('a.>'), stream('a.b')] }, 'spec.exports[1].subject', 'keep one'],
  ['latency tracking of many replies', 'account', { exports: [{ subject: 'a', type: 'service', response_type: 'Stream', service_latency: latency }] }, 'spec.exports[0].service_latency', 'remove the tracking'],
  ['a grant on a public export', 'account', { exports: [{ ...stream('a'), token_req: false, allowedAccounts: [{ name: 'app' }] }] }, 'spec.exports[0].allowedAccounts', 'set token_req'],
  ['an import from nobody', 'account', { imports: [stream('a')] }, 'spec.imports[0]', 'give exactly one of accountRef and account'],
  ['a local subject with a wildcard that is not there', 'account', { imports: [{ ...stream('shared.*'), accountRef: { name: 'app' }, local_subject: 'b.$2' }] }, 'spec.imports[0].local_subject', 'it has 1'],
  ['an import cycle', 'account', { exports: [{ subject: 'loop', type: 'service' }], imports: [{ accountRef: { name: 'looping' }, subject: 'loop', type: 'service' }] }, 'spec.imports[0]', 'use another subject'],
  ['a queue under pub', 'user', { permissions: { pub: { allow: ['a workers'] } } }, 'spec.permissions.pub.allow[0]', 'remove the space'],
  ['a queue under pubAllow', 'NatsUserRule', { pubAllow: ['a', 'b workers'] }, 'spec.pubAllow[1]', 'remove the space'],
  ['a queue beside a placeholder', 'account', { scopes: [{ name: 's', permissions: { sub: { allow: ['{{name()}}', 'a q'] } } }] }, 'spec.scopes[0].permissions.sub.allow[1]', 'remove the queue group or the placeholders'],
  ['a placeholder outside a scope', 'user', { permissions: { pub: { allow: ['a.{{name()}}'] } } }, 'spec.permissions.pub.allow[0]', 'use a scope'],
  ['a scope with permissions', 'user', { scope: 'worker', permissions: { pub: { allow: ['>'] } } }, 'spec.permissions', 'remove one of the two'],
  ['a JWT too long for CONNECT', 'user', { permissions: { pub: { allow: manySubjects } } }, 'spec.permissions', 'move the permissions into a scope'],
  ['publish access without subjects', 'user', { jetstream: { streams: [{ name: 'S', access: ['publish'] }] } }, 'spec.jetstream.streams[0].subjects', 'list the subjects'],
  ['a wildcard as inbox prefix', 'user', { inboxPrefix: '*' }, 'spec.inboxPrefix', 'wildcard'],
  ['a size that is too dear for the API server to check', 'account', { limits: { tiered_limits: { R1: { disk_storage: '10GB' } } } }, 'spec.limits.tiered_limits.R1.disk_storage', 'a size such as'],
  ['such a size in a rule', 'NatsAccountRule', { limits: { tiered_limits: { R1: { disk_storage: '10GB' } } } }, 'spec.limits.tiered_limits.R1.disk_storage', 'a size such as'],
  ['a revocation with no time', 'account', { revocations: { '*': 'now' } }, 'spec.revocations["*"]', 'a time such as'],
  ['a sampling rate in quotes', 'account', { exports: [{ subject: 'a', type: 'service', service_latency: { ...latency, sampling: '50' } }] }, 'spec.exports[0].service_latency.sampling', '1 to 100, or headers'],
  ['an empty token in a scope', 'account', { scopes: [{ name: 's', permissions: { pub: { allow: ['a..b'] } } }] }, 'spec.scopes[0].permissions.pub.allow[0]', 'doubled dot'],
  ['a wildcard as the namespace of a scope', 'account', { scopes: [{ name: 's', allowedUserNamespaces: ['*'] }] }, 'spec.scopes[0].allowedUserNamespaces[0]', 'use the selector'],
  ['an empty token in the subject of a stream', 'user', { jetstream: { streams: [{ name: 'S', access: ['publish'], subjects: ['a..b'] }] } }, 'spec.jetstream.streams[0].subjects[0]', 'doubled dot'],
  ['a wildcard as a consumer', 'NatsUserRule', { jetstream: { streams: [{ name: 'S', access: ['consume'], consumers: ['*'] }] } }, 'spec.jetstream.streams[0].consumers[0]', 'must be one name'],
  ['a tab in a subject', 'user', { permissions: { sub: { allow: ['a\tb'] } } }, 'spec.permissions.sub.allow[0]', 'white space'],
  ['a reserved tag', 'user', { tags: ['K8S-namespace:other'] }, 'spec.tags[0]', 'rename it'],
];

// prettier-ignore
const warnings: Case[] = [
  ['streams without storage', 'account', { limits: { streams: 5 } }, 'spec.limits.streams', 'set disk_storage or mem_storage'],
  ['no limits at all', 'account', { limits: undefined }, 'spec.limits.conn', 'set it to -1'],
  ['MQTT without bearer', 'user', { allowed_connection_types: ['MQTT'] }, 'spec.allowed_connection_types', 'set bearer_token'],
  ['MQTT without JetStream', 'user', { ruleRef: { name: 'default-mqtt-user' } }, 'spec.allowed_connection_types', 'limits.disk_storage'],
  ['MQTT without bearer in a scope', 'account', { scopes: [{ name: 's', allowed_connection_types: ['MQTT'] }] }, 'spec.scopes[0].allowed_connection_types', 'set bearer_token'],
  ['bearer where it is disallowed', 'user', { ...restricted, bearer_token: true }, 'spec.bearer_token', 'limits.disallow_bearer'],
  ['a leaf user where leaf is 0', 'user', { ...restricted, ruleRef: { name: 'default-leaf-user' } }, 'spec.allowed_connection_types', 'limits.leaf'],
  ['resp without pub.allow', 'user', { permissions: { resp: { max: 1 } } }, 'spec.permissions.resp', 'list what else it may publish'],
  ['a JetStream grant without JetStream', 'user', { jetstream: { kv: [{ name: 'b', access: ['read'] }] } }, 'spec.jetstream', 'limits.disk_storage'],
  ['a tag that the scope needs', 'user', { scope: 'worker' }, 'spec.tags', 'add "team:<value>"'],
  ['a tag with capitals', 'user', { scope: 'worker', tags: ['team:PRICES'] }, 'spec.tags[0]', '"team:PRICES" is signed as "team:prices"'],
  ['an account tag with capitals', 'account', { tags: ['site:EU'], scopes: [{ name: 's', permissions: { pub: { allow: ['{{account-tag(site)}}'] } } }] }, 'spec.tags[0]', '"site:EU" is signed as "site:eu"'],
];

// prettier-ignore
const refusedAtApply: Case[] = [
  ['a WebSocket URL', 'operator', { servers: { urls: ['ws://127.0.0.1:8080'] } }, 'spec.servers.urls[0]', 'does not connect over WebSocket'],
  ['two URLs in one', 'operator', { servers: { urls: ['nats://127.0.0.1,nats://127.0.0.2'] } }, 'spec.servers.urls[0]', 'must be one nats:// or tls:// URL'],
  ['half a version', 'operator', { assert_server_version: '2.10' }, 'spec.assert_server_version', 'such as 2.10.0'],
  ['a path of two lines', 'operator', { resolver: { dir: 'a\nb' } }, 'spec.resolver.dir', 'on one line'],
  ['a size', 'account', { limits: { payload: '1 megabyte' } }, 'spec.limits.payload', 'a size such as'],
  ['a wildcard as a namespace', 'account', { allowedUserNamespaces: ['*'] }, 'spec.allowedUserNamespaces[0]', 'use the selector'],
  ['a public key', 'account', { imports: [{ ...stream('a'), account: 'shop' }] }, 'spec.imports[0].account', 'start with A'],
  ["a scope's name", 'account', { scopes: [{ name: 'a b' }] }, 'spec.scopes[0].name', 'letters, digits'],
  ['a duration', 'user', { ttl: 'a day' }, 'spec.ttl', 'a duration such as'],
  ["a claim's duration", 'user', { permissions: { resp: { ttl: 'soon' } } }, 'spec.permissions.resp.ttl', 'or whole nanoseconds'],
  ["an account's name", 'user', { accountRef: { name: 'App' } }, 'spec.accountRef.name', 'lower-case letters'],
  ["a bucket's name", 'user', { jetstream: { kv: [{ name: 'a.b', access: ['read'] }] } }, 'spec.jetstream.kv[0].name', 'must be one name'],
  ['an empty token', 'NatsUserRule', { pubAllow: ['a.'] }, 'spec.pubAllow[0]', 'no empty token'],
  ['a time of day', 'NatsUserRule', { times: [{ start: '8am', end: '17:00:00' }] }, 'spec.times[0].start', 'such as 08:30:00'],
];

const slug = (what: string) =>
  what
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^-/, '');

describe('refusals and warnings', () => {
  const manifest = ([what, kind, spec]: Case): KubeObject =>
    kind === 'operator' || kind === 'account' || kind === 'user'
      ? t[kind](slug(what), spec)
      : t.object(kind, slug(what), spec);

  const t = sharedScenario({}, async (t) => {
    await t.bootstrap();
    const scopes = [{ name: 'worker', permissions: { pub: { allow: ['{{tag(team)}}.>'] } } }];
    const loop = { subject: 'loop', type: 'service' };
    const cyclic = t.account('an-import-cycle', { exports: [loop] });
    const accounts = await t.apply([
      t.account('app', { scopes, exports: [stream('shared.*')] }),
      t.account('restricted', { limits: { leaf: 0, disallow_bearer: true } }),
      cyclic,
      t.account('looping', { exports: [loop], imports: [{ ...loop, accountRef: { name: cyclic.metadata.name } }] }),
    ]);
    for (const account of accounts) await t.ready(account);
    await t.apply([...refusals, ...warnings].map(manifest));
  });

  const saying = (field: string, remedy: string) => {
    const literal = (text: string) => text.replace(/[^\w ]/g, '\\$&');
    return new RegExp(`${literal(field)}: .*${literal(remedy)}`);
  };

  test.each(refusals)('refuses %s', async (...row) => {
    const [what, , , field, remedy] = row;
    const cycle = what === 'an import cycle';
    const reason = cycle ? 'ImportUnresolved' : 'InvalidSpec';
    const { message } = await t.condition(manifest(row), 'Ready', { status: 'False', reason });
    expect(message).toMatch(saying(field, remedy));
    if (!cycle) expect(await t.find(t.secretRef(manifest(row)))).toBeNull();
  });

  test.each(warnings)('warns of %s', async (...row) => {
    const [, , , field, remedy] = row;
    expect((await t.condition(manifest(row), 'Ready')).message).toMatch(saying(field, remedy));
    await eventually(async () => {
      const events = (await t.events(manifest(row))).filter(({ type }) => type === 'Warning');
      expect(events.map((event) => event.message ?? event.note).join()).toMatch(saying(field, remedy));
    });
  });

  test('warns of claims that a reported server is too old for, until it is upgraded', async () => {
    const operator = await t.ready(await t.apply(t.operator('old')));
    const report = (version: string) => {
      const servers = [{ name: 'elder', version, operatorJwtId: '', trustedKeys: [] }];
      return t.admin.patchStatus(operator, { accountServer: { connected: true, servers } });
    };
    const [account, user] = await t.apply([
      t.account('modern', { operatorRef: { name: 'old' }, trace: { dest: 'traces' } }),
      t.user('modern-user', { accountRef: { name: 'modern' }, proxy_required: true }),
    ]);
    await report('2.9.10');
    await t.condition(account, 'Ready', { message: 'spec.trace: needs NATS 2.11, so elder will ignore it; upgrade' });
    await report('2.11.0');
    await t.condition(account, 'Ready', { message: /^(?!.*Warning)/ });
    await t.condition(user, 'Ready', { message: 'spec.proxy_required: needs NATS 2.12' });
    await report('2.12.0');
    await t.condition(user, 'Ready', { message: /^(?!.*Warning)/ });
  });

  test.each(refusedAtApply)('the API server refuses %s in words', async (...row) => {
    const [, , , field, remedy] = row;
    await expect(t.apply(manifest(row))).rejects.toThrow(saying(field, remedy));
  });

  test('the tag that was warned of gives the lower-case subject, as it always has', async () => {
    const connection = await t.nats.connect(await t.creds(slug('a tag with capitals')));
    expect([await canPublish(connection, 'prices.a'), await canPublish(connection, 'PRICES.a')]).toEqual([true, false]);
  });

  test('the longest user JWT that is issued fits the CONNECT line', async () => {
    const users = await t.apply(
      [55, 58, 61, 64, 67].map((count) =>
        t.user(`long-${count}`, { permissions: { pub: { allow: manySubjects.slice(0, count) } } }),
      ),
    );
    await t.condition(users.at(-1)!, 'Ready', { status: 'False', reason: 'InvalidSpec' });
    await t.ready(users[0]!);
    await t.operatorProcess.idle();
    const issued = (await Promise.all(users.map((user) => t.get(user)))).filter(({ status }) => status.jwt);
    expect(issued.at(-1)!.status.jwt.length).toBeGreaterThan(3400);
    expect(await t.nats.admits(await t.creds(issued.at(-1)!))).toBe(true);
  });

  test('the server does refuse the bearer user that was warned of', async () => {
    await untilRefused(t, await t.creds(slug('bearer where it is disallowed')));
  });
});
