import { expect, test } from 'vitest';
import { OWN, ROOT, SHARED, setUp } from '../../../test/plans/fixture.ts';
import { accountRecordName } from '../../api/account-record.ts';
import { FINALIZER } from '../../api/names.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import { accountInUse } from './account-in-use.ts';

const deleted = (...finalizers) => ({ deletionTimestamp: '2027-01-01T00:00:00Z', finalizers });

test.each([
  ["a tenant's account", OWN, {}, ['status', true]],
  ['one that waits to be deleted', OWN, { metadata: deleted(FINALIZER) }, ['status', true]],
  ["one that only somebody else's finalizer keeps", OWN, { metadata: deleted('example.com/held') }, undefined],
  ['one that is oversized', OWN, { oversized: true }, ['status', false]],
  ['one whose record has a later JWT', OWN, { recordIsLaterBy: 1 }, ['record', false]],
  ['one whose record has an earlier JWT', OWN, { recordIsLaterBy: -1 }, ['status', true]],
  ["the platform's account, whatever its trouble", SHARED, { oversized: true, recordIsLaterBy: 1 }, ['status', true]],
])('which JWT a rotation goes by, and whether it waits for delivery: %s', (_, name, given, expected) => {
  const t = setUp();
  const { metadata, oversized, recordIsLaterBy } = given;
  const account = t.world.account(name);
  const { jti, iss, ...claims } = t.claims(name);
  if (recordIsLaterBy) {
    const jwt = encode({ ...claims, iat: claims.iat + recordIsLaterBy }, KeyPair.generate('operator'));
    const place = { namespace: ROOT.namespace, name: accountRecordName(claims.sub) };
    const data = { account: claims.sub, object: 'any', operator: ROOT.name, ...t.world.configMap(place)?.data, jwt };
    t.world.configMaps.set({ metadata: place, data });
  }
  const inUse = accountInUse(t.world, { ...account, oversized, metadata: { ...account.metadata, ...metadata } });
  expect(inUse && [inUse.claims.iss === iss ? 'status' : 'record', inUse.unconfirmed]).toEqual(expected);
});
