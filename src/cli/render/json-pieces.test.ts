import fc from 'fast-check';
import { expect, test } from 'vitest';
import { digest } from '../../issuance/compare.ts';
import { digestInPieces, indentedJson } from './json-pieces.ts';

const text = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('a\n b', '__proto__', '10', '9', '$&'));
const { value: json } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(text, fc.integer(), fc.boolean(), fc.constant(null)),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.dictionary(text, fc.option(tie('value'), { nil: undefined }), { maxKeys: 4 }),
  ),
}));

test('the pieces give the bytes and the checksum that earlier versions made of the whole', () => {
  fc.assert(
    fc.property(json, (value) => {
      expect(indentedJson(value).toString()).toBe(`${JSON.stringify(value, null, 1)}\n`);
      expect(digestInPieces(value)).toBe(digest(value));
    }),
    { numRuns: 500 },
  );
});
