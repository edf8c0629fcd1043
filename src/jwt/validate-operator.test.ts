import { expect, it } from 'vitest';
import type { OperatorBody } from './claims.ts';
import { KeyPair } from './keys.ts';
import { formatPath } from './problem.ts';
import { validateOperator } from './validate-operator.ts';

const operator = KeyPair.fromRawSeed('operator', Buffer.alloc(32, 1));

it('accepts every field', () => {
  expect(
    validateOperator({
      signing_keys: [operator.publicKey],
      system_account: KeyPair.generate('account').publicKey,
      account_server_url: 'https://example.com/jwt/v1',
      operator_service_urls: ['nats://a:4222', 'TLS://[::1]:4222', 'wss://example.com'],
      assert_server_version: '2.10.0',
    }),
  ).toEqual([]);
});

it.each<[string, RegExp, Partial<OperatorBody>]>([
  ['signing_keys[0]', /is a seed/, { signing_keys: [operator.seed] }],
  ['system_account', /another kind/, { system_account: operator.publicKey }],
  ['account_server_url', /not a URL/, { account_server_url: 'example.com/jwt' }],
  ['operator_service_urls[0]', /not a NATS URL/, { operator_service_urls: ['http://a'] }],
  ['operator_service_urls[0]', /credentials/, { operator_service_urls: ['nats://u:hunter2@a'] }],
  ['operator_service_urls[0]', /path/, { operator_service_urls: ['ws://a/'] }],
  ['assert_server_version', /three numbers/, { assert_server_version: 'v2.10' }],
])('refuses %s with %s, and repeats no secret', (path, message, body) => {
  const problems = validateOperator(body);
  expect(problems.map((found) => [formatPath(found.path), found.message])).toEqual([
    [path, expect.stringMatching(message)],
  ]);
  expect(JSON.stringify(problems)).not.toMatch(/hunter2|[A-Z2-7]{20}/);
});
