import { expect, test } from 'vitest';
import { KeyPair } from '../../jwt/keys.ts';
import { decode, encode } from '../../jwt/token.ts';
import { awaitsFold, boundWithdrawn } from './withdrawn-grants.ts';

const [exporter, importer] = [KeyPair.generate('account'), KeyPair.generate('account')];
const offer = { type: 'stream', subject: 'a', account: importer.publicKey };
const withdrawn = (count, subject) =>
  Array.from({ length: count }, (_, n) => ({ type: 'stream', subject, account: `A${n}`, iat: 100, revoked: true }));

function bound({ count = 39, subject = 'a', tokenIat = 100, confirmed = 1, importing = true }) {
  const nats = { type: 'activation', subject: 'a', kind: 'stream' };
  const token = encode({ sub: importer.publicKey, iat: tokenIat, nats }, exporter);
  const imports = importing ? [{ type: 'stream', subject: 'a', account: exporter.publicKey, token }] : [];
  const jwt = encode(
    { sub: importer.publicKey, iat: 1, nats: { type: 'account', imports } },
    KeyPair.generate('operator'),
  );
  const delivery = { jwtId: decode(jwt).jti, servers: 1, confirmed };
  const world = { accountsBy: () => [{ metadata: {}, status: { publicKey: importer.publicKey, jwt, delivery } }] };
  const exports = ['a', 'b'].map((each) => ({ type: 'stream', subject: each }));
  return boundWithdrawn(world, { publicKey: exporter.publicKey, exports, offers: [offer] }, withdrawn(count, subject));
}

test.each([
  ['waits for an importer whose token it would end', {}, true],
  ['waits until the servers have the new token', { tokenIat: 101, confirmed: 0 }, true],
  ['waits too where a subject that is gone becomes >', { subject: 'gone' }, true],
  ['waits up to 256 withdrawn grants', { count: 256 }, true],
  ['goes on beyond that', { count: 257 }, false],
  ['goes on once the servers have the new token', { tokenIat: 101 }, false],
  ['goes on where the grant is not used', { importing: false, confirmed: 0 }, false],
  ['goes on where it is about another export', { subject: 'b' }, false],
])('a fold %s', (_, options, waits) => {
  const after = bound(options);
  expect([awaitsFold(after.withdrawn), after.withdrawn.some(({ account }) => account === '*')]).toEqual([
    waits,
    !waits,
  ]);
});

test('importers are renewed in advance for the > that a subject which is gone becomes', () => {
  expect(bound({ count: 17, subject: 'gone' }).upcoming).toMatchObject([{ subject: '>', account: '*', iat: 100 }]);
});
