// Every claim, from a manifest to nsc. `nsc describe` prints a token's JSON as it finds it, so nsc has to sign each
// token again first: that keeps only what its own types could read.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { overlay } from '../../../src/issuance/permissions/rights.ts';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { encode } from '../../../src/jwt/token.ts';
import { program, run, sharedScenario, temporaryDirectory, type KubeObject } from '../../testbed/index.ts';

type Subject = 'operator' | 'app' | 'tiered' | 'user' | 'ruled';
/** `claims` is what nsc shows under `nats`, where that differs from the spec. */
type Row = [of: Subject, what: string, spec: object, claims?: object];

const [operatorKey, accountKey, scopeKey, userKey, curveKey] = (
  ['operator', 'account', 'account', 'user', 'curve'] as const
).map((kind) => KeyPair.generate(kind).publicKey);
const [identity, exporter] = [KeyPair.generate('account'), KeyPair.generate('account')];
const token = encode(
  { sub: identity.publicKey, iat: 1, nats: { type: 'activation', subject: 'private', kind: 'service' } },
  exporter,
);
const account = exporter.publicKey;
const [Mi, Gi, second] = [2 ** 20, 2 ** 30, 1e9];
const subjects = { pub: { allow: ['a.>'], deny: ['a.b'] }, sub: { allow: ['c', 'd workers'], deny: ['e'] } };
const times = [{ start: '08:00:00', end: '17:30:00' }];
const types = ['STANDARD', 'WEBSOCKET', 'LEAFNODE', 'LEAFNODE_WS', 'MQTT', 'MQTT_WS', 'IN_PROCESS'];
const info = { description: 'Läden 日本', info_url: 'https://example.com/shop' };
const counts = { streams: 3, consumer: 4, max_ack_pending: 5, max_bytes_required: true };
const storage = {
  mem_storage: '1Mi',
  disk_storage: '10Gi',
  mem_max_stream_bytes: '1k',
  disk_max_stream_bytes: '1.5Gi',
  ...counts,
};
const storageClaims = {
  mem_storage: Mi,
  disk_storage: 10 * Gi,
  mem_max_stream_bytes: 1000,
  disk_max_stream_bytes: 1.5 * Gi,
  ...counts,
};
const service = {
  name: 'Geo',
  subject: 'geo',
  type: 'service',
  token_req: true,
  advertise: true,
  allow_trace: true,
  ...info,
};
const otherExports = [
  { subject: 'chunks', type: 'service', response_type: 'Chunked' },
  { subject: 'timed', type: 'service', service_latency: { sampling: 50, results: 'seen' } },
  { subject: 'traced', type: 'service', service_latency: { sampling: 'headers', results: 'seen' } },
  { subject: 'usage.*.>', type: 'stream', account_token_position: 2 },
];
const grant = {
  permissions: { ...subjects, resp: { max: 2, ttl: '1m30s' } },
  limits: {
    subs: 1,
    data: '2Mi',
    payload: 3,
    src: ['10.0.0.0/8', '192.0.2.1', '::1'],
    times,
    times_location: 'Europe/Berlin',
  },
  ...{ bearer_token: true, proxy_required: true, allowed_connection_types: types },
};
const rightsClaims = {
  ...{ ...subjects, resp: { max: 2, ttl: 90 * second }, subs: 1, data: 2 * Mi, payload: 3 },
  ...{ src: ['10.0.0.0/8', '192.0.2.1/32', '::1/128'], times, times_location: 'Europe/Berlin' },
  ...{ bearer_token: true, proxy_required: true, allowed_connection_types: types },
};
const rule = {
  ...{ pubAllow: ['a.>'], pubDeny: ['a.b'], subAllow: ['c', 'd workers'], subDeny: ['e'], respMax: 2, respTtl: '90s' },
  ...{
    maxSubscriptions: 1,
    maxData: '2Mi',
    maxPayload: 3,
    src: grant.limits.src,
    times,
    timesLocation: 'Europe/Berlin',
  },
  ...{ bearerToken: true, proxyRequired: true, allowedConnectionTypes: types, tags: ['by:rule'] },
};
const including = (...items: unknown[]) => expect.arrayContaining(items);

// prettier-ignore
const rows: Row[] = [
  ['operator', 'signing keys', { signing_keys: [operatorKey] }, { signing_keys: including(operatorKey) }],
  ['operator', 'strict signing', { strict_signing_key_usage: true }],
  ['operator', 'URLs', { account_server_url: 'nats://hub.example:4222', operator_service_urls: ['tls://hub.example:4222'] }],
  ['operator', 'server version', { assert_server_version: '2.10.0' }],
  ['operator', 'system account', {}, { system_account: expect.stringMatching(/^A/) }],
  ['operator', 'tags', { tags: ['Env:Prod'] }, { tags: including('env:prod') }],
  ['app', 'limits', { limits: { conn: 1, leaf: 2, subs: 3, imports: 10, exports: 11, wildcards: true } }],
  ['tiered', 'no bearers', { limits: { disallow_bearer: true } }],
  ['app', 'sizes', { limits: { data: '1G', payload: '512Ki' } }, { limits: { data: 1e9, payload: Mi / 2 } }],
  ['app', 'JetStream limits', { limits: storage }, { limits: storageClaims }],
  ['tiered', 'tiers', { limits: { tiered_limits: { R1: storage, R3: { disk_storage: -1 } } } }, { limits: { tiered_limits: { R1: storageClaims, R3: { disk_storage: -1 } } } }],
  ['app', 'default permissions', { default_permissions: { ...subjects, resp: { max: -1, ttl: 5 } } }],
  ['app', 'mappings', { mappings: { 'in.*': [{ subject: 'a.$1', weight: 80 }, { subject: 'b.{{wildcard(1)}}', weight: 100, cluster: 'east' }] } }],
  ['app', 'exports',
    { exports: [{ ...service, response_type: 'Stream', response_threshold: '250ms', revocations: { [account]: '2020-01-01T00:00:00Z' } }, ...otherExports] },
    { exports: including({ ...service, response_type: 'Stream', response_threshold: second / 4, revocations: { [account]: 1577836800 } }, ...otherExports) }],
  ['app', 'imports', { imports: [
    { name: 'Feed', account, subject: 'feed.*', type: 'stream', local_subject: 'in.feed.$1', allow_trace: true },
    { account, subject: 'old', type: 'stream', to: 'prefix' },
    { account, subject: 'private', type: 'service', token, share: true },
  ] }],
  ['app', 'revocations', { revocations: { [userKey!]: 1600000000, '*': '2020-01-01T00:00:00Z' } }, { revocations: { [userKey!]: 1600000000, '*': 1577836800 } }],
  ['app', 'authorization', { authorization: { auth_users: [userKey], allowed_accounts: [account], xkey: curveKey } }],
  ['app', 'tracing', { trace: { dest: 'traces', sampling: 25 }, cluster_traffic: 'owner' }],
  ['app', 'descriptions', info],
  ['app', 'tags', { tags: ['team:shop'] }, { tags: including('team:shop') }],
  ['app', 'signing keys', { signing_keys: [accountKey] }, { signing_keys: including(accountKey) }],
  ['app', 'scopes',
    { scopes: [{ name: 'worker', role: 'Worker', description: 'Works', publicKey: scopeKey, ...grant }] },
    { signing_keys: including({ kind: 'user_scope', key: scopeKey, role: 'Worker', description: 'Works', template: rightsClaims }) }],
  ['user', 'permissions and limits', grant, rightsClaims],
  ['user', 'tags', { tags: ['team:shop'] }, { tags: including('team:shop', 'k8s-name:user') }],
  ['user', 'issuer account', {}, { issuer_account: expect.stringMatching(/^A/) }],
  ['ruled', 'everything from a rule', { ruleRef: { name: 'all' } }, { ...rightsClaims, tags: including('by:rule') }],
];

const lifetime = { notBefore: '2020-01-01T00:00:00Z', expiresAt: '2100-01-01T00:00:00Z' };
const envelopes = {
  operator: [
    { name: 'Root', aud: 'ops' },
    { name: 'Root', aud: 'ops' },
  ],
  app: [
    { name: 'Shop', aud: 'ops', ...lifetime },
    { name: 'Shop', aud: 'ops', nbf: 1577836800, exp: 4102444800 },
  ],
  user: [
    { aud: 'ops', ...lifetime },
    { name: 'user', aud: 'ops', nbf: 1577836800, exp: 4102444800 },
  ],
} as Partial<Record<Subject, [spec: object, claims: object]>>;

describe('nsc reads back', () => {
  const read: Partial<Record<Subject, any>> = {};

  sharedScenario({}, async (t) => {
    const spec = (of: Subject) =>
      rows.reduce((all, row) => (row[0] === of ? overlay(all, row[2]) : all), envelopes[of]?.[0] ?? {});
    await t.apply([t.secretManifest('seed', { 'seed.nk': identity.seed }), t.object('NatsUserRule', 'all', rule)]);
    const [operator, app, tiered, user, ruled] = await t.apply([
      t.operator('root', spec('operator')),
      t.account('app', { ...spec('app'), keys: { identitySecretRef: { name: 'seed' } } }),
      t.account('tiered', spec('tiered')),
      t.user('user', spec('user')),
      t.user('ruled', spec('ruled')),
    ]);

    const home = temporaryDirectory('nsc');
    const directories = ['HOME', 'XDG_CONFIG_HOME', 'XDG_DATA_HOME', 'NSC_HOME', 'NKEYS_PATH'];
    const env = {
      ...Object.fromEntries(directories.map((name) => [name, join(home, name)])),
      NSC_NO_GITHUB_UPDATES: '1',
    };
    const nsc = async (command: string) =>
      (await run(await program('nsc'), command.split(' '), { cwd: home, env })).stdout;
    const signAgain = async (object: KubeObject, load: string, which: string) => {
      const secret = await t.secret(await t.ready(object));
      writeFileSync(join(home, 'token.jwt'), secret['key.jwt']!);
      const keys = temporaryDirectory('keys');
      for (const [name, seed] of Object.entries(secret))
        if (name.endsWith('.nk')) writeFileSync(join(keys, name), seed);
      await nsc(`${load} token.jwt`);
      await nsc(`import keys --dir ${keys}`);
      // Editing an account resets this one flag unless it is given again, so it is taken from nsc's table.
      const noBearers = /Disallow Bearer Token +\| True/.test(await nsc(`describe ${which}`));
      await nsc(`edit ${which} --tag signed-by-nsc${noBearers ? ' --disallow-bearer' : ''}`);
      return JSON.parse(await nsc(`describe ${which} --json`));
    };
    read.operator = await signAgain(operator, 'add operator --url', 'operator');
    read.app = await signAgain(app, 'import account --file', 'account --name Shop');
    read.tiered = await signAgain(tiered, 'import account --file', 'account --name tiered');
    read.user = await signAgain(user, 'import user --file', 'user --account Shop --name user');
    read.ruled = await signAgain(ruled, 'import user --file', 'user --account Shop --name ruled');
  });

  test.each(rows)('%s: %s', (...[of, , spec, claims]) => {
    expect(read[of].nats.tags).toContain('signed-by-nsc');
    expect(read[of].nats).toMatchObject(claims ?? spec);
  });

  test.each(Object.entries(envelopes))('%s: name, audience and lifetime', (of, [, claims]) => {
    expect(read[of as Subject]).toMatchObject(claims);
  });
});
