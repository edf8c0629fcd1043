import { expect, test } from 'vitest';
import type { NatsOperator } from '../../api/operator.ts';
import type { AccountBody, UserPermissionLimits } from '../../jwt/claims.ts';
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
