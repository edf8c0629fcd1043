import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ListParser } from './list-parser.ts';

function parse(bytes: Buffer, cuts: number[] = []) {
  const parser = new ListParser();
  const edges = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  const items = edges.slice(1).flatMap((edge, i) => parser.push(bytes.subarray(edges[i], edge)));
  return { items, metadata: parser.end() };
}

const tricky = fc.string({ unit: fc.constantFrom(...'"\\\\[]{},:é日😀\n'), size: 'medium' });
const item = fc.record({ items: fc.array(tricky), data: fc.dictionary(tricky, fc.jsonValue()) });
const metadata = fc.record({ resourceVersion: fc.constant('7'), continue: tricky, more: fc.array(tricky) });
/** Built-in kinds have their metadata before their items, and custom resources after them. */
const list = fc
  .tuple(fc.option(fc.array(item, { maxLength: 4 })), metadata, fc.boolean(), fc.constantFrom(0, 2))
  .map(([items, metadata, builtIn, indent]) =>
    Buffer.from(JSON.stringify(builtIn ? { kind: '[', metadata, items } : { items, metadata }, null, indent)),
  );
const cuts = fc.array(fc.nat(), { maxLength: 60, size: 'max' });

describe('ListParser', () => {
  it('agrees with JSON.parse wherever the bytes are cut', () => {
    const property = fc.property(list, cuts, (bytes, at) => {
      const { items, metadata } = JSON.parse(bytes.toString());
      expect(parse(bytes, at)).toEqual({ items: items ?? [], metadata });
      expect(parse(bytes, [...bytes.keys()])).toEqual({ items: items ?? [], metadata });
    });
    fc.assert(property, { seed: 5, numRuns: 300 });
  });

  it('takes no part of a list for the whole, and quotes none of it', () => {
    const property = fc.property(list, fc.nat(), cuts, (bytes, length, at) => {
      expect(() => parse(bytes.subarray(0, length % bytes.length), at)).toThrow(
        /^the API server sent \d+ characters that are not JSON$/,
      );
    });
    fc.assert(property, { seed: 6, numRuns: 300 });
  });

  it.each(['null', '{}', '[]', '"text"'])('refuses %s', (text) => {
    expect(() => parse(Buffer.from(text))).toThrow('not a list');
  });

  it('does not buffer an item without end', () => {
    expect(() => parse(Buffer.from(`{"items":[{"a":"${'x'.repeat(33 * 1024 * 1024)}`))).toThrow('too long');
  });
});
