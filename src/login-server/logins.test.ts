import { UnsecuredJWT } from 'jose';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import type { LoginProvider } from '../api/login.ts';
import { KeyPair } from '../jwt/keys.ts';
import type { KubeClient } from '../kube/client.ts';
import type { Decision } from './decisions.ts';
import { LIMITS } from './limits.ts';
import { Logins } from './logins.ts';
import type { Refusal } from './refusal.ts';
import { TokenReviews } from './sources/tokens.ts';

const username = 'system:serviceaccount:team:job';
const token = new UnsecuredJWT({ sub: username, aud: ['a', 'b'] }).setExpirationTime('1h').encode();
const { seed } = KeyPair.generate('account');
const signer = { seed, bearer: false, usesName: false, usesSubject: false, src: [], connectionTypes: [] };
const provider = (namespace: string, name: string, audience = name): LoginProvider => ({
  ...{ namespace, name, tenant: namespace !== 'main', account: '', notBefore: 0, serverUrls: [] },
  source: { type: 'serviceAccounts', audiences: [audience] },
  grants: [{ match: {}, scope: 'pod', tags: {}, ttl: 60, subjectPrefix: '', streamMappings: {}, signer }],
});

/** Reviews for the audience `b` succeed, and those for `a` end as given. */
function loginsWith(forA: () => Promise<object>, ...providers: LoginProvider[]) {
  const create = (_: unknown, { spec: { audiences } }: { spec: { audiences: string[] } }) =>
    audiences[0] === 'a' ? forA() : Promise.resolve({ status: { authenticated: true, audiences, user: { username } } });
  const logins = new Logins(
    new TokenReviews({ create } as unknown as KubeClient),
    undefined!,
    pino({ enabled: false }),
  );
  logins.setProviders(providers);
  return async (named?: LoginProvider) => {
    const decision: Decision = { via: 'callout' };
    const result = await logins.admit({ type: 'token', token, provider: named }, decision).then(
      () => 'granted',
      (refusal: Refusal) => refusal.reason,
    );
    return `${result} by ${decision.provider}`;
  };
}

const refuses = () => Promise.resolve({ status: {} });
const fails = () => Promise.reject(new Error('no answer'));

test.each([
  [refuses, provider('main', 'b'), 'granted by main/b'],
  [refuses, provider('team', 'b'), 'granted by team/b'],
  [refuses, provider('main', 'other'), 'invalid_credential by main/a'],
  [fails, provider('main', 'b'), 'granted by main/b'],
  [fails, provider('team', 'b'), 'unavailable by main/a'],
])('a refusal leaves a token to the next provider, and an outage to no tenant (%#)', async (forA, next, expected) => {
  expect(await loginsWith(forA, provider('main', 'a'), next)()).toBe(expected);
});

test("a tenant's TokenReviews use up the limit of all its providers, and nobody else's", async () => {
  const [flooded, sibling, stranger, own] = [
    ...[provider('team', 'a'), provider('team', 'b')],
    ...[provider('other', 'b'), provider('main', 'b')],
  ];
  const logIn = loginsWith(() => new Promise(() => {}), flooded!, sibling!, stranger!, own!);
  for (let n = 0; n < LIMITS.tokenReviewsPerTenant; n++) void logIn(flooded);
  expect(await Promise.all([sibling, stranger, own].map(logIn))).toEqual([
    'busy by team/b',
    'granted by other/b',
    'granted by main/b',
  ]);
});
