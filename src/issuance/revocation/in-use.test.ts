// Which credentials that are seen in use are revoked.
import { expect, test } from 'vitest';
import { SHARED, TENANT, setUp, shared, user } from '../../../test/plans/fixture.ts';
import { ACCOUNT, USER } from '../../api/kinds.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { planCredentialInUse } from './in-use.ts';

const vanish = (t) => t.world.objectsOf(USER).delete(TENANT);
const stranger = KeyPair.generate('user').publicKey;
const external = KeyPair.generate('account').publicKey;
const nothing = () => {};

test.each([
  { what: 'the recorded JWT', change: nothing, verdict: 'stays' },
  { what: 'an earlier renewal', change: nothing, seen: { age: 3 }, verdict: 'stays' },
  { what: 'a JWT whose user is gone', change: vanish, verdict: 'revoked' },
  { what: "another key under the user's name", change: nothing, seen: { publicKey: stranger }, verdict: 'revoked' },
  {
    what: 'an earlier JWT that allows something else',
    change: nothing,
    seen: { age: 3, claims: 'x' },
    verdict: 'revoked',
  },
  {
    what: 'a replaced JWT in its grace period',
    change: (t) => t.cluster.apply(USER, TENANT, { ...user, tags: ['edited'] }) ?? t.pass(),
    verdict: 'stays',
  },
  {
    what: 'a JWT that is in the Secret and not yet in status',
    change: (t) => t.world.objectsOf(USER).set({ ...t.world.user(TENANT), status: {} }),
    verdict: 'stays',
  },
  {
    what: 'the JWT of a namesake that is gone',
    change: (t) => {
      vanish(t);
      t.world.secrets.delete(TENANT);
      t.cluster.apply(USER, TENANT, user);
      t.pass();
    },
    verdict: 'revoked',
  },
  {
    what: 'a JWT by a key that is held elsewhere',
    change: (t) => t.cluster.apply(ACCOUNT, SHARED, { ...shared, signing_keys: [external] }) ?? t.pass() ?? vanish(t),
    seen: { issuer: external },
    verdict: 'stays',
  },
  {
    what: 'a JWT from before a restore that may yet bring its user',
    change: vanish,
    seen: { age: 999 },
    verdict: 'waits',
  },
  {
    what: 'the same, when the restore is over',
    change: (t) => vanish(t) ?? t.pass(121),
    seen: { age: 999 },
    verdict: 'revoked',
  },
  { what: 'a JWT from a namespace that cannot be read', change: vanish, visibility: 'refused', verdict: 'waits' },
  { what: 'a JWT from a namespace that is not watched', change: vanish, visibility: 'unwatched', verdict: 'stays' },
  {
    what: 'the same, where the account does not allow it',
    change: nothing,
    seen: { namespace: 'elsewhere' },
    visibility: 'unwatched',
    verdict: 'revoked',
  },
])('$what: $verdict', ({ change, seen: { age = 0, ...fields } = {}, visibility = 'visible', verdict }) => {
  const t = setUp();
  const { account, publicKey, issuer, iat, claims } = t.record(TENANT);
  change(t);
  t.world.visibility = () => visibility;
  const seen = { ...TENANT, publicKey, issuer, iat: iat - age, claims, seenAt: t.now(), ...fields };
  const { effects, wakeAt } = planCredentialInUse(t.world, account, seen, t.now());
  expect(effects.length > 0 ? 'revoked' : wakeAt ? 'waits' : 'stays').toBe(verdict);
  if (verdict === 'revoked')
    expect(effects).toMatchObject([{ account, revocation: { publicKey: seen.publicKey, upTo: seen.iat } }]);
});
