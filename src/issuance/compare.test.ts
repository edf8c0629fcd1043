// Claims that mean the same must compare equal, or a JWT would be signed again at every look.
import { expect, test } from 'vitest';
import { compact } from './compare.ts';

test.each([
  ['empty values', { a: 0, b: '', c: false, d: [], e: { f: {} }, g: undefined }, {}],
  ['but not an empty resp, which allows replies', { resp: {} }, { resp: {} }],
  [
    "nor a template's 0, where absent is unlimited",
    { template: { subs: 0, data: 0, payload: 0, src: [] } },
    { template: { subs: 0, data: 0, payload: 0 } },
  ],
  ['also inside lists', [{ a: 0, b: -1 }], [{ b: -1 }]],
])('what NATS reads as absent is left out: %s', (_, claims, expected) => {
  expect(compact(claims)).toStrictEqual(expected);
});
