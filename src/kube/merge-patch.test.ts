import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { mergePatchBetween } from './merge-patch.ts';

const isObject = (value: unknown) => typeof value === 'object' && value !== null && !Array.isArray(value);

/** The algorithm of RFC 7386. */
function applyPatch(target: any, patch: any): unknown {
  if (!isObject(patch)) return patch;
  const fields = new Map(isObject(target) ? Object.entries(target) : []);
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) fields.delete(key);
    else fields.set(key, applyPatch(fields.get(key), value));
  }
  return Object.fromEntries(fields);
}

const { object } = fc.letrec<{ object: object; value: unknown }>((tie) => ({
  object: fc.dictionary(fc.constantFrom('a', 'b', 'toString', '__proto__'), tie('value'), { noNullPrototype: true }),
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(0, 1, '', false),
    tie('object'),
    fc.array(tie('value'), { maxLength: 2 }),
  ),
}));

describe('mergePatchBetween', () => {
  it('gives a patch that turns the one into the other', () => {
    const property = fc.property(object, object, (before, after) => {
      const sent = JSON.parse(JSON.stringify(mergePatchBetween(before, after) ?? {}));
      expect(applyPatch(before, sent)).toEqual(after);
      expect(mergePatchBetween(after, JSON.parse(JSON.stringify(after)))).toBeUndefined();
    });
    fc.assert(property, { seed: 2, numRuns: 500 });
  });

  it.each([
    [{ a: 1, b: undefined }, { a: 1, c: undefined }, undefined],
    [{ list: [{ a: 1, b: 2 }] }, { list: [{ b: 2, a: 1, c: undefined }] }, undefined],
    [{ a: { b: 1, c: 2 } }, { a: { b: 1, c: undefined } }, { a: { c: null } }],
    [{ list: [1, 2] }, { list: [1] }, { list: [1] }],
    [undefined, { a: {} }, { a: {} }],
  ])('from %j to %j is %j', (before, after, patch) => {
    expect(mergePatchBetween(before, after)).toStrictEqual(patch);
  });
});
