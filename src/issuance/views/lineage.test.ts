// Whether a JWT on the servers is news, and whether replacing it would let somebody back in.
import { expect, test } from 'vitest';
import { endsMore, extendLineage, isOutsideLineage } from './lineage.ts';

const ours = { id: 'ours', issuedAt: 100 };
const lineage = { since: 50, jwtIds: ['parent'] };

test.each([
  ['our own', false, ours, undefined],
  ['an earlier one', false, { id: 'x', issuedAt: 99 }, undefined],
  ['another of the same second', true, { id: 'x', issuedAt: 100 }, undefined],
  ['one that ours was built on', false, { id: 'parent', issuedAt: 60 }, lineage],
  ['an unknown one from while ours were undelivered', true, { id: 'x', issuedAt: 50 }, lineage],
  ['one from before that', false, { id: 'x', issuedAt: 49 }, lineage],
])('%s is news: %s', (_, expected, held, known) => {
  expect(isOutsideLineage(held, ours, known)).toBe(expected);
});

test('a long lineage keeps its oldest JWT and the latest fifteen', () => {
  const ancestors = Array.from({ length: 20 }, (_, index) => ({ jti: String(index), iat: 100 + index }));
  expect(extendLineage(undefined, ancestors)).toEqual({
    since: 100,
    jwtIds: ['0', ...ancestors.slice(5).map(({ jti }) => jti)],
  });
  expect(extendLineage(lineage, ancestors.slice(0, 1))).toEqual({ since: 50, jwtIds: ['parent', '0'] });
  expect(extendLineage(undefined, [])).toBeUndefined();
});

const exporting = (revocations, fields = {}) => ({
  exports: [{ type: 'stream', subject: 'a', revocations, ...fields }],
});

test.each([
  ['revokes one more user', true, { revocations: { U: 5, V: 5 } }, { revocations: { U: 5 } }],
  ['revokes a user for longer', true, { revocations: { U: 6 } }, { revocations: { U: 5 } }],
  ['revokes the same', false, { revocations: { U: 5 } }, { revocations: { U: 5 } }],
  ['revokes what our * covers', false, { revocations: { U: 5 } }, { revocations: { '*': 5 } }],
  ['withdraws an importer', true, exporting({ A: 5 }), exporting({})],
  ['withdraws one of another subject', false, exporting({ A: 5 }, { subject: 'b' }), exporting({})],
  ['withdraws one of another type', false, exporting({ A: 5 }, { type: 'service' }), exporting({})],
  ['has dropped a key', true, { signing_keys: ['S2'] }, { signing_keys: ['S1', 'S2'] }],
  ['has one more key', false, { signing_keys: ['S1', 'S2'] }, { signing_keys: ['S1'] }],
  ['lists no keys at all', false, {}, { signing_keys: ['S1'] }],
])('a JWT that %s ends more than ours: %s', (_, expected, theirs, mine) => {
  expect(endsMore({ nats: theirs }, { nats: mine })).toBe(expected);
});
