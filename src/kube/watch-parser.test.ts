import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { type WatchEvent, WatchParser } from './watch-parser.ts';

function parse(bytes: Buffer, cuts: number[] = []) {
  const events: WatchEvent[] = [];
  const parser = new WatchParser((event) => events.push(event));
  const edges = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  for (let i = 1; i < edges.length; i++) parser.push(bytes.subarray(edges[i - 1], edges[i]));
  return events;
}

const event = fc.record({
  type: fc.constantFrom('ADDED', 'MODIFIED', 'DELETED', 'BOOKMARK', 'ERROR'),
  object: fc.record({ text: fc.string({ unit: 'binary' }), lines: fc.constant('é\n日本\r\n') }),
});
const cuts = fc.array(fc.nat(), { maxLength: 60, size: 'max' });
const lines = (events: object[]) => events.map((one) => `${JSON.stringify(one)}\n`).join('');

describe('WatchParser', () => {
  it('gives the same events wherever the bytes are cut, and holds back an unfinished line', () => {
    const property = fc.property(fc.array(event), cuts, (events, at) => {
      expect(parse(Buffer.from(`${lines(events)}\n{"type":"ADD`), at)).toEqual(events);
    });
    fc.assert(property, { seed: 3, numRuns: 300 });
  });

  it('throws on a line that is no event, without quoting it', () => {
    const noise = fc.oneof(
      fc.uint8Array().map((bytes) => Buffer.concat([Buffer.from('secret'), bytes])),
      fc.json().map((json) => Buffer.from(json)),
      fc.constantFrom('{"type":"ADDED"}', '{"type":"ADDED","object":null}').map((line) => Buffer.from(line)),
    );
    const property = fc.property(fc.array(event), noise, cuts, (events, bad, at) => {
      expect(() => parse(Buffer.concat([Buffer.from(lines(events)), bad, Buffer.from('\n')]), at)).toThrow(
        /^the (API server sent \d+ characters that are not JSON|watch sent a line that is not an event)$/,
      );
    });
    fc.assert(property, { seed: 4, numRuns: 300 });
  });

  it('does not buffer a line without end', () => {
    expect(() => parse(Buffer.alloc(33 * 1024 * 1024, 'x'))).toThrow('too long');
  });
});
