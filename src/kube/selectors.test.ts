import { expect, it } from 'vitest';
import { selectorPredicate } from './selectors.ts';

const secret = {
  type: 'Opaque',
  metadata: { name: 'one', uid: 'u', resourceVersion: '1', labels: { 'example.com/app': 'x', tier: '' } },
};

it.each([
  ['', '', true],
  ['example.com/app=x,tier', '', true],
  ['example.com/app == y', '', false],
  ['example.com/app!=x', '', false],
  ['absent!=x,!constructor,tier=', '', true],
  ['example.com/app in (y, x),absent notin (x,y)', '', true],
  ['example.com/app notin (x)', '', false],
  ['absent', '', false],
  ['', 'metadata.name=one,type!=other', true],
  ['tier', 'metadata.name==two', false],
])('labels "%s" and fields "%s" select it: %s', (labels, fields, selected) => {
  expect(selectorPredicate(labels, fields)(secret)).toBe(selected);
});

it('refuses a selector that it cannot read', () => {
  expect(() => selectorPredicate('a b')).toThrow('cannot read "a b"');
});
