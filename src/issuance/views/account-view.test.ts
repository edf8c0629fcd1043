// Whose users an account allows, and which key signs them.
import { expect, test } from 'vitest';
import {
  OWN,
  SHARED,
  SYSTEM,
  SYSTEM_USER,
  type Scene,
  TENANT,
  account,
  nothing,
  setUp,
  shared,
} from '../../../test/plans/fixture.ts';
import { ACCOUNT } from '../../api/kinds.ts';
import { AccountView, keyInSecretOf, nameProblem } from './account-view.ts';

const viewOf = (t: Scene, name = SHARED) => new AccountView(t.world, t.world.account(name));
const worker = (fields) => ({ scopes: [{ name: 'other' }, { name: 'worker', ...fields }] });
const selector = (team) => ({ allowedUserNamespaceSelector: { matchLabels: { team } } });
const OWN_NAMESPACE = { ...SHARED, name: 'user' };

test.each([
  ['nothing is listed', 'denied', {}, TENANT],
  ['nothing is listed, in its own namespace', 'denied', {}, OWN_NAMESPACE],
  ['its namespace is listed', 'allowed', { allowedUserNamespaces: ['tenant'] }, TENANT],
  ['another is listed', 'denied', { allowedUserNamespaces: ['neighbour'] }, TENANT],
  ['the selector matches', 'allowed', selector('shop'), TENANT],
  ['the selector does not match', 'denied', selector('web'), TENANT],
  ['the own namespace is allowed, in that', 'allowed', { allowUsersInOwnNamespace: true }, OWN_NAMESPACE],
  ['the own namespace is allowed, in another', 'denied', { allowUsersInOwnNamespace: true }, TENANT],
  ['its scope lists the namespace', 'allowed', worker({ allowedUserNamespaces: ['tenant'] }), TENANT, 'worker'],
  ["its scope's selector matches", 'allowed', worker(selector('shop')), TENANT, 'worker'],
  ['only another scope lists it', 'denied', worker({ allowedUserNamespaces: ['tenant'] }), TENANT, 'other'],
  ['it has no scope, and only a scope lists it', 'denied', worker({ allowedUserNamespaces: ['tenant'] }), TENANT],
  [
    'it has a scope, and the account lists it',
    'allowed',
    { allowedUserNamespaces: ['tenant'], ...worker({}) },
    TENANT,
    'worker',
  ],
  ["it has the system user's name, in another account", 'denied', {}, SYSTEM_USER],
  ['it is the system user', 'allowed', {}, SYSTEM_USER, undefined, SYSTEM],
  [
    "it has the system user's name, in another namespace",
    'denied',
    {},
    { ...SYSTEM_USER, namespace: 'tenant' },
    undefined,
    SYSTEM,
  ],
])('when %s, a user is %s', (_, access, spec, name, scope, accountName = SHARED) => {
  const t = setUp();
  t.world.namespaces.set('tenant', { team: 'shop' });
  t.cluster.apply(ACCOUNT, accountName, { ...account, ...spec });
  expect(viewOf(t, accountName).access(name, scope)).toBe(access);
});

test.each([
  ['the ordinary key signs an ordinary user', undefined, nothing, 'plain'],
  ["a scope's key signs its users", 'worker', nothing, 'scoped'],
  ['no key signs for a scope without the Secret', 'worker', (t) => t.world.secrets.delete(SHARED), undefined],
  ['no key signs for an unknown scope', 'absent', nothing, undefined],
  [
    'no ordinary key signs for a scope, whatever the Secret says',
    'worker',
    (t, keys) => t.editState(SHARED, { signers: { 'scope:worker': keys.plain } }),
    undefined,
  ],
  [
    'no scoped key signs an ordinary user',
    undefined,
    (t, keys) => t.report(ACCOUNT, SHARED, { signingKey: keys.scoped }),
    undefined,
  ],
  [
    'no key signs before the JWT lists it',
    undefined,
    (t) => t.report(ACCOUNT, SHARED, { signingKey: t.claims(OWN).sub }),
    undefined,
  ],
  [
    'the identity signs where neither status nor the Secret names a key',
    undefined,
    (t) => (t.report(ACCOUNT, SHARED, { signingKey: undefined }), t.editState(SHARED, { signers: {} })),
    'identity',
  ],
  ['no key signs without a JWT', undefined, (t) => t.report(ACCOUNT, SHARED, { jwt: undefined }), undefined],
])('%s', (_, scope, change, expected) => {
  const t = setUp({ ...shared, scopes: [{ name: 'worker' }] });
  const [plain, scoped] = t.keyring(SHARED).state.keys.map(({ publicKey }) => publicKey);
  const keys = { plain, scoped, identity: t.claims(SHARED).sub };
  change(t, keys);
  expect(viewOf(t).signingKey(scope)).toBe(keys[expected]);
});

test("a user's next key can be found again, and differs by user, account and predecessor", () => {
  const t = setUp();
  const next = (name, uid, previous) => viewOf(t, name).nextKey({ uid }, previous).publicKey;
  const keys = [next(SHARED, 'a'), next(SHARED, 'b'), next(OWN, 'a'), next(SHARED, 'a', 'U')];
  expect([new Set(keys).size, next(SHARED, 'a')]).toEqual([4, keys[0]]);
});

test.each([
  ['a.b', '{{name()}}', true],
  ['a.b', '{{tag(k8s-name)}}', true],
  ['a.b', '{{tag(team)}}', false],
  ['a-b', '{{name()}}', false],
])('the name %s would widen the subject %s: %s', (name, subject, refused) => {
  expect(nameProblem(name, { pub: { allow: [subject] } }) !== undefined).toBe(refused);
});

test.each([
  ['has lost its object', true, (t) => t.vanish(ACCOUNT, OWN)],
  ['has its object', false, nothing],
  [
    "has a copy of a living account's Secret",
    false,
    (t) => [t.vanish(ACCOUNT, OWN), t.editSecret(OWN, t.world.secrets.get(SHARED).data)],
  ],
  [
    'has a public key in its Secret, and no seed',
    false,
    (t) => [t.vanish(ACCOUNT, OWN), t.editSecret(OWN, { 'seed.nk': '' })],
  ],
])('an account that %s is known by its Secret alone: %s', (_, known, change) => {
  const t = setUp();
  const { sub } = t.claims(OWN);
  change(t);
  expect(keyInSecretOf(t.world, OWN)).toBe(known ? sub : undefined);
});

test('an account whose first status is written while its Secret is refused signs no user with its identity', () => {
  const t = setUp();
  const { signingKey } = t.status(ACCOUNT, SHARED);
  t.restore(ACCOUNT, SHARED);
  t.refuse('secret');
  t.pass();
  expect(t.status(ACCOUNT, SHARED).jwt).toBeDefined();
  expect(viewOf(t).signingKey(undefined)).toBe(signingKey);
});
