import { expect, it } from 'vitest';
import type { AccountBody, ActivationBody, Export, Import, WeightedMapping } from './claims.ts';
import { KeyPair } from './keys.ts';
import { formatPath } from './problem.ts';
import { encode } from './token.ts';
import { validateAccount } from './validate-account.ts';

type Body = Partial<AccountBody>;
const self = KeyPair.generate('account');
const exporter = KeyPair.generate('account');
const other = KeyPair.generate('account');
const user = KeyPair.generate('user');

const validate = (body: Body) => validateAccount({ limits: { imports: -1, exports: -1 }, ...body }, self.publicKey);
const exporting = (...entries: Partial<Export>[]): Body => ({
  exports: entries.map((entry) => ({ subject: 'a', type: 'service', ...entry })),
});
const importing = (...entries: Partial<Import>[]): Body => ({
  imports: entries.map((entry) => ({ subject: 'a', type: 'service', account: exporter.publicKey, ...entry })),
});
const mapping = (...destinations: WeightedMapping[]): Body => ({ mappings: { a: destinations } });
const activation = (body: Partial<ActivationBody> = {}, signer = exporter, sub = self.publicKey) =>
  encode({ sub, iat: 1, exp: 2, nats: { type: 'activation', subject: 'a', kind: 'service', ...body } }, signer);
const scope = { kind: 'user_scope', key: other.publicKey } as const;

it.each<[string, Body]>([
  ['nothing', { limits: undefined }],
  ['a stream and a service on one subject', exporting({}, { type: 'stream' })],
  ['latency tracking', exporting({ service_latency: { sampling: 'headers', results: 'r' } })],
  ['a token position', exporting({ subject: 'a.*', account_token_position: 2, revocations: { '*': 1 } })],
  ['one service from two accounts', importing({}, { account: other.publicKey })],
  ['a renamed import', importing({ subject: 'a.*.*.>', local_subject: '$SYS.$2.$1.>' })],
  ['an expired token', importing({ token: activation() })],
  ["a signing key's token", importing({ token: activation({ issuer_account: exporter.publicKey }, other) })],
  ['a token for the old "to"', importing({ subject: 'local', to: 'a', token: activation() })],
  ['weights per cluster', mapping({ subject: 'b' }, { subject: 'c', cluster: 'east' })],
  ['tiers', { limits: { mem_storage: 0, tiered_limits: { R1: { disk_storage: -1 }, R3: {} } } }],
  ['a callout', { authorization: { auth_users: [user.publicKey], allowed_accounts: ['*'] } }],
  ['a scope', { signing_keys: [self.publicKey, { ...scope, template: { pub: { allow: ['{{name()}}'] } } }] }],
])('accepts %s', (_, body) => {
  expect(validate(body)).toEqual([]);
});

it.each<[string, RegExp, Body]>([
  ['exports[0].subject', /".bad" has an empty token/, exporting({ subject: '.bad' })],
  ['exports[1].subject', /overlaps/, exporting({}, {})],
  ['exports[1].subject', /overlaps/, exporting({ subject: 'a.b' }, { subject: 'a.>' })],
  ['exports[1].subject', /overlaps/, exporting({ subject: 'a.*' }, { subject: '*.b' })],
  ['exports[0].type', /"stream" or "service"/, exporting({ type: 'queue' as never })],
  ['exports[0].response_type', /only to a service/, exporting({ type: 'stream', response_type: 'Stream' })],
  ['exports[0].response_type', /Singleton/, exporting({ response_type: 'many' as never })],
  ['exports[0].allow_trace', /only to a service/, exporting({ type: 'stream', allow_trace: true })],
  ['exports[0].response_threshold', /negative/, exporting({ response_threshold: -1 })],
  ['exports[0].service_latency.sampling', /100/, exporting({ service_latency: { sampling: 101, results: 'r' } })],
  ['exports[0].service_latency.results', /wildcard/, exporting({ service_latency: { sampling: 1, results: '*' } })],
  ['exports[0].service_latency.results', /exported/, exporting({ service_latency: { sampling: 1, results: 'a' } })],
  [
    'exports[0].service_latency',
    /single replies/,
    exporting({ response_type: 'Stream', service_latency: { sampling: 1, results: 'r' } }),
  ],
  ['exports[0].account_token_position', /not \*/, exporting({ subject: 'a.*', account_token_position: 1 })],
  ['exports[0].revocations', /another kind/, exporting({ revocations: { [user.publicKey]: 1 } })],
  ['exports[0].info_url', /not a URL/, exporting({ info_url: 'example.com' })],
  ['exports[0].subject', /limits forbid/, { ...exporting({ subject: 'a.*' }), limits: { exports: 1 } }],
  ['limits.exports', /is 0 and the account has 1/, { ...exporting({}), limits: {} }],
  ['limits.imports', /is 1 and the account has 2/, { ...importing({}, { subject: 'b' }), limits: { imports: 1 } }],
  ['imports[0].account', /is a seed/, importing({ account: exporter.seed })],
  ['imports[0].share', /only to a service/, importing({ type: 'stream', share: true })],
  ['imports[0].allow_trace', /only to a stream/, importing({ allow_trace: true })],
  ['imports[0].to', /remove "to"/, importing({ to: 'b', local_subject: 'c' })],
  ['imports[0].local_subject', /ends in >/, importing({ subject: 'a.>', local_subject: 'b' })],
  ['imports[0].local_subject', /"\$2" refers/, importing({ subject: 'a.*', local_subject: 'b.$2' })],
  ['imports[0].local_subject', /"\$0" refers/, importing({ subject: 'a.*', local_subject: 'b.$0' })],
  ['imports[0].local_subject', /for each \*/, importing({ subject: 'a.*', local_subject: 'b' })],
  ['imports[1].local_subject', /overlaps/, importing({ subject: 'a.b' }, { subject: '*', local_subject: 'a.$1' })],
  ['imports[1].subject', /overlaps/, importing({ subject: 'a.>' }, { subject: '*.*' })],
  ['imports[1].subject', /already imported/, importing({ type: 'stream' }, { type: 'stream' })],
  ['imports[0].token', /not a JWT/, importing({ token: user.seed })],
  ['imports[0].token', /comes from another/, importing({ token: activation({}, other) })],
  ['imports[0].token', /issued to another/, importing({ token: activation({}, exporter, other.publicKey) })],
  ['imports[0].token', /for a stream/, importing({ token: activation({ kind: 'stream' }) })],
  ['imports[0].token', /covers only "b"/, importing({ token: activation({ subject: 'b' }) })],
  ['limits.conn', /not a limit/, { limits: { conn: -2 } }],
  ['limits.tiered_limits', /flat/, { limits: { streams: 1, tiered_limits: { R1: {} } } }],
  ['limits.tiered_limits.r1', /"R1"/, { limits: { tiered_limits: { r1: {} } } }],
  ['limits.tiered_limits.R1.streams', /not a limit/, { limits: { tiered_limits: { R1: { streams: 0.5 } } } }],
  ['signing_keys[0]', /is a seed/, { signing_keys: [other.seed] }],
  ['signing_keys[1]', /already listed/, { signing_keys: [scope, other.publicKey] }],
  ['signing_keys[0].template.src[0]', /CIDR/, { signing_keys: [{ ...scope, template: { src: ['x'] } }] }],
  ['revocations', /is a seed/, { revocations: { [user.seed]: 1 } }],
  ['default_permissions.pub.allow[0]', /queue/, { default_permissions: { pub: { allow: ['a q'] } } }],
  ['mappings["a."]', /empty token/, { mappings: { 'a.': [] } }],
  ['mappings.a[1].subject', /already a destination/, mapping({ subject: 'b' }, { subject: 'b', cluster: 'east' })],
  ['mappings.a[0].subject', /refers to a \*/, mapping({ subject: 'b.$1' })],
  ['mappings.a[0].weight', /percentage/, mapping({ subject: 'b', weight: 101 })],
  ['mappings.a[1].weight', /reach 101/, mapping({ subject: 'b', weight: 1 }, { subject: 'c' })],
  ['authorization.auth_users', /list the public key/, { authorization: { allowed_accounts: ['*'] } }],
  ['authorization.auth_users[0]', /is a seed/, { authorization: { auth_users: [user.seed] } }],
  [
    'authorization.allowed_accounts[0]',
    /alone/,
    { authorization: { auth_users: [user.publicKey], allowed_accounts: ['*', other.publicKey] } },
  ],
  ['authorization.xkey', /curve/, { authorization: { xkey: user.publicKey } }],
  ['trace.dest', /wildcard/, { trace: { dest: 'a.>' } }],
  ['trace.sampling', /100/, { trace: { dest: 'a', sampling: 101 } }],
  ['cluster_traffic', /owner/, { cluster_traffic: 'mine' as never }],
  ['description', /8193 bytes/, { description: '日'.repeat(2731) }],
])('refuses %s with %s, and repeats no secret', (path, message, body) => {
  const problems = validate(body);
  expect(problems.map((found) => [formatPath(found.path), found.message])).toEqual([
    [path, expect.stringMatching(message)],
  ]);
  expect(JSON.stringify(problems)).not.toMatch(/eyJ|[A-Z2-7]{20}/);
});
