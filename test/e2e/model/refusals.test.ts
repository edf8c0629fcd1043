// What the server would drop without a word is refused, and what is legal but cannot work draws a warning.
import { describe, expect, test } from 'vitest';
import { eventually, sharedScenario, type KubeObject } from '../../testbed/index.ts';
import { untilRefused } from './support.ts';

type Kind = 'account' | 'user' | 'NatsUserRule' | 'NatsAccountRule';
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
];

const slug = (what: string) =>
  what
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^-/, '');

describe('refusals and warnings', () => {
  const manifest = ([what, kind, spec]: Case): KubeObject =>
    kind === 'account' || kind === 'user' ? t[kind](slug(what), spec) : t.object(kind, slug(what), spec);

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

  test('the API server refuses a malformed size or duration', async () => {
    await expect(t.apply(t.account('size', { limits: { payload: '1 megabyte' } }))).rejects.toThrow(
      'spec.limits.payload',
    );
    await expect(t.apply(t.user('time', { permissions: { resp: { ttl: 'soon' } } }))).rejects.toThrow('resp.ttl');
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
