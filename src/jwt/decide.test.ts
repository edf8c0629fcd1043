// The decisions on subjects are held against a real server in test/e2e/cli-inspect-decide.test.ts.
import { expect, test } from 'vitest';
import { loginRefusals } from './admission.ts';
import type { AccountBody, AccountClaims, OperatorClaims, UserClaims } from './claims.ts';
import { mappedSubjects } from './decide.ts';

const envelope = { jti: '', iat: 100 };
const operator: OperatorClaims = { ...envelope, iss: 'O', sub: 'O', nats: { type: 'operator', signing_keys: ['OS'] } };
const user: UserClaims = { ...envelope, iss: 'AS', sub: 'U', nats: { type: 'user', issuer_account: 'A' } };
const account = (body: Partial<AccountBody> = {}): AccountClaims => ({
  ...envelope,
  iss: 'OS',
  sub: 'A',
  nats: { type: 'account', limits: { conn: -1 }, signing_keys: ['AS'], ...body },
});
const strict = { ...operator, nats: { ...operator.nats, strict_signing_key_usage: true } };

test.each([
  [{ account: account({ revocations: { U: 99 } }) }, undefined],
  [{ account: account({ revocations: { '*': 100 } }) }, 'is revoked'],
  [{ account: account({ signing_keys: [] }) }, 'does not list the key'],
  [{ account: account({ limits: {} }) }, 'admits no connections'],
  [{ account: { ...account(), iss: 'OX' } }, 'operator does not trust'],
  [{ user: { ...user, exp: 150 } }, 'user JWT has expired'],
  [{ user: { ...user, nbf: 250 } }, 'not valid yet'],
  [{ user: { ...user, iss: 'A' }, operator: strict }, 'demands signing keys'],
  [
    {
      user: { ...user, nats: { ...user.nats, bearer_token: true } },
      account: account({ limits: { conn: 1, disallow_bearer: true } }),
    },
    'refuses bearer',
  ],
])('login case %#', (change, refusal) => {
  const refusals = loginRefusals({ user, account: account(), operator, ...change }, 200);
  expect(refusals).toEqual(refusal ? [expect.stringContaining(refusal)] : []);
});

test('a mapping may lead to several subjects, or to one that cannot be told', () => {
  const mapped = account({
    mappings: { 'a.*': [{ subject: 'b.$1', weight: 30 }], 'p.*': [{ subject: 'p.{{partition(3,1)}}' }] },
  });
  expect(mappedSubjects(mapped, 'a.x')).toEqual(['b.x', 'a.x']);
  expect(mappedSubjects(mapped, 'p.x')).toBeUndefined();
  expect(mappedSubjects(mapped, 'other')).toEqual(['other']);
});
