import { expect, test } from 'vitest';
import { escapedTagWarnings } from '../callout/validate.ts';
import { tagCaseWarnings } from './tag-case.ts';

const only = (text: string | undefined) => (text ? [expect.stringContaining(text)] : []);

test.each([
  ['bucket:PRICES', '"bucket:PRICES" is signed as "bucket:prices"'],
  [' Bucket:Ä:b ', 'have "ä:b" and not "Ä:b"'],
  ['Bucket:prices', undefined],
  ['buckets:PRICES', undefined],
  ['BUCKET', undefined],
])('the tag %j where a scope uses "bucket"', (tag, warning) => {
  expect(tagCaseWarnings([], [tag], ['bucket']).map(({ message }) => message)).toEqual(only(warning));
});

test.each<[Record<string, string>, string[], string | undefined]>([
  [{ group: 'EU' }, ['team'], 'the claim "EU" gives the tag "team:=45=55"'],
  [{ group: 'Team-*' }, ['team'], '"team:=54eam-*"'],
  [{ group: 'EU' }, [], undefined],
  [{ group: '*@example.com' }, ['team'], undefined],
  [{ other: 'EU' }, ['team'], undefined],
])('a grant that matches %j, where the scope uses %j', (match, used, warning) => {
  const found = escapedTagWarnings({ scope: 's', match, tags: { team: 'group' } }, used);
  expect(found.map(({ message }) => message)).toEqual(only(warning));
});
