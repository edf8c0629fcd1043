// Under which values an object is found. Key ownership and the end of a rotation are decided by these look-ups.
import { expect, test } from 'vitest';
import { ROOT, TENANT, stalled } from '../../../test/plans/fixture.ts';
import { ACCOUNT_INDEXES, USER_INDEXES } from './indexes.ts';

const credential = { account: 'A', issuer: 'S' };
const userWith = (status, metadata = {}) => ({
  metadata: { ...TENANT, ...metadata },
  spec: { accountRef: { name: 'own' } },
  status: { publicKey: 'U', credential, ...status },
});

test.each([
  ['has a JWT', userWith({}), ['U'], ['S']],
  ['has none', userWith({ publicKey: undefined, credential: undefined }), [], []],
  ['has a replaced key that still works', userWith({ pendingRevocations: [{ publicKey: 'V' }] }), ['U', 'V'], ['S']],
  ['is revoked', userWith({ credential: { ...credential, revoked: 'withdrawn' } }), [], []],
  ['is being deleted', userWith({}, { deletionTimestamp: 'now' }), ['U'], []],
  ['cannot be moved to a new signing key', userWith({ credential: { ...credential, stranded: true } }), ['U'], []],
  ['has writes that are refused', userWith(stalled('WriteRefused')), ['U'], []],
  ['may have no room in its status', { ...userWith({}), oversized: true }, ['U'], []],
  ['has an invalid spec', userWith(stalled('InvalidSpec')), ['U'], ['S']],
])('a user that %s', (_, user, keysHeld, signersKeptListed) => {
  expect([USER_INDEXES.publicKey(user), USER_INDEXES.issuer(user)]).toEqual([keysHeld, signersKeptListed]);
});

test('a user counts for the account that it names, and for each that still admits a JWT of it', () => {
  expect(USER_INDEXES.account(userWith({ pendingRevocations: [{ account: 'B' }] }))).toEqual(['tenant/own', 'A', 'B']);
});

test.each([
  ['the one that signed it, whatever its spec names', { operator: { ...ROOT, name: 'first' } }, ['nats/first']],
  ['either that its spec could mean, until it is signed', {}, ['nats/root', 'tenant/root']],
])("an account's operator is %s", (_, status, operators) => {
  expect(ACCOUNT_INDEXES.operator({ metadata: TENANT, spec: { operatorRef: ROOT }, status })).toEqual(operators);
});

test("an account's partners are those that it imports from or grants to", () => {
  const spec = {
    imports: [{ accountRef: { name: 'exporter' } }, { account: 'A' }],
    exports: [{}, { allowedAccounts: [{ namespace: 'other', name: 'importer' }] }],
  };
  expect(ACCOUNT_INDEXES.partner({ metadata: TENANT, spec, status: {} })).toEqual([
    'tenant/exporter',
    'A',
    'other/importer',
  ]);
});
