import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withSharedParts } from './shared-parts.ts';

const parse = (text: string) => JSON.parse(text);

test('equal parts are held once, however deep they are', () => {
  const read = withSharedParts(parse);
  const first = read('{"name":"a","spec":{"limits":{"subs":1},"allow":["a"]}}');
  const second = read('{"name":"b","spec":{"limits":{"subs":1},"allow":["b"]}}');
  expect(second.spec.limits).toBe(first.spec.limits);
  expect([first.spec.allow, second.spec.allow]).toEqual([['a'], ['b']]);
});

test('no value is changed, neither the new one nor an earlier one', () => {
  // Few keys and leaves, so that values often agree in part.
  const key = fc.constantFrom('0', 'a', 'length', 'constructor', '__proto__');
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom(null, 0, '', 'a', false),
      fc.array(tie('value'), { maxLength: 2 }),
      fc.dictionary(key, tie('value'), { maxKeys: 2 }),
    ),
  }));
  // Members that are equal may come in the order of the earlier value.
  const sorted = (item: unknown): unknown =>
    typeof item === 'object' && item !== null
      ? [
          Array.isArray(item),
          Object.entries(item)
            .map(([name, member]) => JSON.stringify([name, sorted(member)]))
            .sort(),
        ]
      : item;
  const property = fc.property(fc.array(value), (values) => {
    const texts = values.map((each) => JSON.stringify(each));
    expect(texts.map(withSharedParts(parse)).map(sorted)).toEqual(texts.map(parse).map(sorted));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
