import type { NatsOperator } from '../../api/operator.ts';
import type { AccountBody, UserPermissionLimits } from '../../jwt/claims.ts';
import { expect, test } from 'vitest';
import { describeProblems } from '../verdict.ts';
import { accountWarnings } from './warnings.ts';

const scope = (template: UserPermissionLimits): Partial<AccountBody> => ({
  signing_keys: [{ kind: 'user_scope', key: 'A', role: 'worker', template }],
});

function warnings(version: string, claims: Partial<AccountBody>): string {
  const servers = [
    { name: 'older', version },
    { name: 'newer', version: '2.15.0' },
  ];
  const operator = { status: { accountServer: { servers } } } as NatsOperator;
  const body: AccountBody = { type: 'account', limits: { conn: -1, subs: -1, payload: -1 }, ...claims };
  return describeProblems(accountWarnings(operator, body, ['worker']));
}

test.each<[string, string, string, Partial<AccountBody>]>([
  ['spec.authorization:', '2.9.25', '2.10', { authorization: { auth_users: ['U'] } }],
  ['spec.trace:', '2.10.29', '2.11', { trace: { dest: 'traces' } }],
  ['spec.cluster_traffic:', '2.9.10', '2.11', { cluster_traffic: 'owner' }],
  ['spec.exports: allow_trace', '2.10.29', '2.11', { exports: [{ subject: 'a', type: 'service', allow_trace: true }] }],
  [
    'spec.imports: allow_trace',
    '2.10.29',
    '2.11',
    { imports: [{ account: 'A', subject: 'a', type: 'stream', allow_trace: true }] },
  ],
  [
    'spec.scopes[0]: a placeholder inside a token',
    '2.10.29',
    '2.11',
    scope({ sub: { allow: ['_INBOX_{{name()}}.>'] } }),
  ],
  ['spec.scopes[0].allowed_connection_types:', '2.10.29', '2.11', scope({ allowed_connection_types: ['IN_PROCESS'] })],
  ['spec.scopes[0].proxy_required:', '2.11.9', '2.12', scope({ proxy_required: true })],
])('%s is too new for %s', (start, old, needed, claims) => {
  expect(warnings(old, claims)).toBe(`${start} needs NATS ${needed}, so older will ignore it; upgrade them.`);
  expect(warnings(`${needed}.0`, claims)).toBe('');
});

test('a placeholder that is a whole token needs no recent server', () => {
  expect(warnings('2.9.10', scope({ sub: { allow: ['_INBOX.{{name()}}.>'] } }))).toBe('');
});

const open = { conn: -1, subs: -1, payload: -1 };
const mqtt = { allowed_connection_types: ['MQTT_WS', 'STANDARD'], bearer_token: true };
const jetStream = { pub: { allow: ['$JS.API.INFO'] } };

test.each([
  ['no connections', { limits: { ...open, conn: 0 } }, /^spec.limits.conn: .*-1/],
  ['only leaf nodes', { limits: { ...open, conn: 0, leaf: 1 } }, /^$/],
  ['no subscriptions', { limits: { ...open, subs: 0 } }, /^spec.limits.subs: /],
  ['no payload', { limits: { ...open, payload: 0 } }, /^spec.limits.payload: /],
  ['streams without storage', { limits: { ...open, streams: 1 } }, /^spec.limits.streams: .*disk_storage/],
  [
    'a tier without storage',
    { limits: { ...open, tiered_limits: { R1: { consumer: 1 }, R3: { mem_storage: 1 } } } },
    /^spec.limits.tiered_limits: /,
  ],
  ['streams with storage', { limits: { ...open, streams: 1, mem_storage: 1 } }, /^$/],
  [
    'replies and nothing else',
    { default_permissions: { resp: {}, pub: { deny: ['a'] } } },
    /^spec.default_permissions.resp: /,
  ],
  ['replies beside other subjects', { default_permissions: { resp: {}, pub: { allow: ['a'] } } }, /^$/],
  ['replies alone in a scope', scope({ resp: {} }), /^spec.scopes\[0\].permissions.resp: /],
  ['MQTT that can work', { ...scope(mqtt), limits: { ...open, disk_storage: 1 } }, /^$/],
  [
    'MQTT without bearer',
    { ...scope({ ...mqtt, bearer_token: false }), limits: { ...open, disk_storage: 1 } },
    /allowed_connection_types: .*set bearer_token/,
  ],
  ['MQTT without storage', scope(mqtt), /allowed_connection_types: .*disk_storage/],
  [
    'MQTT where streams need a size',
    { ...scope(mqtt), limits: { ...open, disk_storage: 1, max_bytes_required: true } },
    /max_bytes_required/,
  ],
  [
    'leaf users and no leaf nodes',
    scope({ allowed_connection_types: ['STANDARD', 'LEAFNODE_WS'] }),
    /allowed_connection_types: .*limits.leaf/,
  ],
  [
    'other users and only leaf nodes',
    { ...scope({}), limits: { ...open, conn: 0, leaf: -1 } },
    /only leaf nodes; .*conn/,
  ],
  [
    'leaf users and only leaf nodes',
    { ...scope({ allowed_connection_types: ['LEAFNODE'] }), limits: { ...open, conn: 0, leaf: 1 } },
    /^$/,
  ],
  [
    'leaf users and leaf nodes',
    { ...scope({ allowed_connection_types: ['LEAFNODE'] }), limits: { ...open, leaf: 1 } },
    /^$/,
  ],
  [
    'bearer users that it refuses',
    { ...scope({ bearer_token: true }), limits: { ...open, disallow_bearer: true } },
    /bearer_token: .*disallow_bearer/,
  ],
  ['JetStream users and no JetStream', scope(jetStream), /^spec.scopes\[0\].jetstream: /],
  ['JetStream users and JetStream', { ...scope(jetStream), limits: { ...open, mem_storage: 1 } }, /^$/],
])('whether an account with %s is warned', (_, claims, expected) => {
  expect(warnings('2.15.3', claims)).toMatch(expected);
});

test.each([
  [
    '2.10.29',
    ['a'],
    /^spec.scopes\[0\].permissions.sub: .*QoS.*\$MQTT.sub.> and \$MQTT.deliver.pubrel.> needs NATS 2.11.17/,
  ],
  ['2.12.0', ['a', '$MQTT.sub.>'], /for \$MQTT.deliver.pubrel.> needs/],
  ['2.10.29', ['a', '$MQTT.>'], /^$/],
  ['2.10.29', [], /^$/],
  ['2.11.17', ['a'], /^$/],
])('whether MQTT on NATS %s is warned of with the allow list %j', (version, allow, expected) => {
  const claims = { ...scope({ ...mqtt, sub: { allow } }), limits: { ...open, disk_storage: 1 } };
  expect(warnings(version, claims)).toMatch(expected);
});

test('an MQTT scope needs no bearer_token where logins use it', () => {
  const template = { allowed_connection_types: ['MQTT'] };
  const body = {
    limits: { conn: 1, subs: 1, payload: 1, disk_storage: 1 },
    signing_keys: [{ role: 'worker', template }],
  };
  expect([[], [0]].map((logins) => accountWarnings(undefined, body, ['worker'], [], logins).length)).toEqual([1, 0]);
});
