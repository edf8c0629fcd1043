// Whose accounts an operator allows, and which of its keys count.
import { expect, test } from 'vitest';
import { OWN, ROOT, SHARED, SYSTEM, type Scene, base64, setUp } from '../../../test/plans/fixture.ts';
import { ACCOUNT, OPERATOR } from '../../api/kinds.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { accountAccess, operatorOf, operatorOwnsKey, operatorSigner } from './operator-view.ts';

const viewOf = (t: Scene, name = OWN) => operatorOf(t.world, t.world.account(name));
const stranger = KeyPair.generate('operator');
const deleteOperator = (t: Scene) => t.vanish(OPERATOR, ROOT);
const loseSecret = (t: Scene) => t.world.secrets.delete(ROOT);
const loseState = (t: Scene) => t.editSecret(ROOT, { 'state.json': '' });
const remember = (t: Scene) => {
  const secret = t.world.secrets.get(ROOT);
  t.world.deletedOperatorSecret = () => secret;
};
const selector = (team) => ({ allowedAccountNamespaceSelector: { matchLabels: { team } } });

test.each([
  ["is the operator's own", 'allowed', SHARED, {}],
  ['is not listed', 'denied', OWN, {}],
  ['is listed', 'allowed', OWN, { allowedAccountNamespaces: ['tenant'] }],
  ['matches the selector', 'allowed', OWN, selector('shop')],
  ['does not match the selector', 'denied', OWN, selector('web')],
  ["is a deleted operator's own", 'allowed', SHARED, undefined],
  ["is a deleted operator's tenant", 'unknown', OWN, undefined],
])('an account whose namespace %s is %s', (_, access, name, spec) => {
  const t = setUp();
  t.world.namespaces.set('tenant', { team: 'shop' });
  if (spec) t.cluster.apply(OPERATOR, ROOT, spec);
  else deleteOperator(t);
  expect(accountAccess(t.world, viewOf(t, name), t.world.account(name))).toBe(access);
});

test.each([
  ['all is in order', 'signing key', []],
  ['the NatsOperator is deleted', 'signing key', [deleteOperator]],
  ['its Secret went too, and was remembered', 'signing key', [remember, deleteOperator, loseSecret]],
  ['only its Secret is gone', 'nobody', [remember, loseSecret]],
  ['the state is lost, and status names the key', 'signing key', [loseState]],
  [
    "the Secret is the Go operator's",
    'identity',
    [loseState, (t) => t.report(OPERATOR, ROOT, { signingKey: undefined })],
  ],
  ['the seed was swapped', 'nobody', [(t) => t.editSecret(ROOT, { 'seed.nk': base64(stranger.seed) })]],
  ['status has no key yet', 'nobody', [(t) => t.restore(OPERATOR, ROOT)]],
])('when %s, accounts are signed by: %s', (_, signer, changes) => {
  const t = setUp();
  const { publicKey, signingKey } = t.status(OPERATOR, ROOT);
  for (const change of changes) change(t);
  const expected = { identity: publicKey, 'signing key': signingKey }[signer];
  expect([viewOf(t).signer?.publicKey, operatorSigner(t.world, ROOT)?.publicKey]).toEqual([expected, expected]);
});

test.each([
  ['its object', loseSecret],
  ['its Secret', deleteOperator],
])("an operator's keys are known from %s alone", (_, change) => {
  const t = setUp();
  const { publicKey, signingKey } = t.status(OPERATOR, ROOT);
  change(t);
  expect([publicKey, signingKey, stranger.publicKey].map((key) => operatorOwnsKey(t.world, ROOT, key))).toEqual([
    true,
    true,
    false,
  ]);
});

test.each([
  [
    'the one that signed it, whatever the spec says now',
    (t) => t.edit(ACCOUNT, OWN, { operatorRef: { name: 'mine' } }),
    ROOT,
  ],
  [
    'the one that it names, although a namesake is next door',
    (t) => {
      t.cluster.apply(OPERATOR, { ...OWN, name: 'root' }, {});
      t.restore(ACCOUNT, OWN);
    },
    ROOT,
  ],
  [
    'the one next door, if the Go operator signed it there',
    (t) => {
      t.cluster.apply(OPERATOR, { ...OWN, name: 'root' }, {});
      t.report(OPERATOR, { ...OWN, name: 'root' }, { publicKey: stranger.publicKey });
      t.report(ACCOUNT, OWN, { operator: undefined, jwt: t.resign(OWN, {}, stranger) });
    },
    { ...OWN, name: 'root' },
  ],
  [
    'the one that it names, if the one next door did not sign it',
    (t) => {
      t.cluster.apply(OPERATOR, { ...OWN, name: 'root' }, {});
      t.report(ACCOUNT, OWN, { operator: undefined });
    },
    ROOT,
  ],
])("an account's operator is %s", (_, change, name) => {
  const t = setUp();
  change(t);
  expect(viewOf(t).name).toEqual(name);
});

const servers = { urls: ['nats://nats:4222'] };
const strictJwt = (t: Scene) => [t.edit(OPERATOR, ROOT, { strict_signing_key_usage: true }), t.pass()];

test.each([
  ['by default', [], { strict: false, reporting: false, systemAccount: SYSTEM }],
  [
    'strict signing is asked for',
    [(t) => t.edit(OPERATOR, ROOT, { strict_signing_key_usage: true })],
    { strict: true },
  ],
  ['it is still in the JWT', [strictJwt, (t) => t.cluster.apply(OPERATOR, ROOT, {})], { strict: true }],
  [
    'it has adopted a system account',
    [(t) => t.editState(ROOT, { systemAccount: 'sys' })],
    { systemAccount: { ...ROOT, name: 'sys' } },
  ],
  ['it names servers', [(t) => t.edit(OPERATOR, ROOT, { servers })], { reporting: true }],
  ['a separate account server has reported', [(t) => t.connect()], { reporting: true }],
  [
    'it is deleted, and had named servers',
    [(t) => t.editState(ROOT, { servers }), deleteOperator],
    { reporting: true },
  ],
  ['it is deleted, and the account was reported on', [(t) => t.deliver(OWN), deleteOperator], { reporting: true }],
  ['in a run that is offline', [(t) => t.connect(), (t) => (t.world.offline = true)], { reporting: false }],
])('how accounts see their operator: %s', (_, changes, expected) => {
  const t = setUp();
  for (const change of changes) change(t);
  expect(viewOf(t)).toMatchObject(expected);
});
