import { expect, it } from 'vitest';
import { expandTemplate, templateUses, templateValueProblem } from './templates.ts';

const values = {
  name: 'ada',
  subject: 'UKEY',
  accountName: 'shop',
  accountSubject: 'AKEY',
  tags: ['team:red', 'team:blue', 'teams:no', 'example.com/env:dev', 'money:$&', 'blank:'],
  accountTags: ['zone:eu', 'zone:us'],
};

it.each([
  ['plain queue', ['plain queue']],
  ['{{name()}}.{{subject()}}.{{account-name()}}.{{account-subject()}}', ['ada.UKEY.shop.AKEY']],
  ['_INBOX_{{ NAME() }}.>', ['_INBOX_ada.>']],
  ['{{tag(Team)}}.{{account-tag(zone)}}', ['red.eu', 'red.us', 'blue.eu', 'blue.us']],
  ['{{tag(team)}}.{{tag(team)}}', ['red.red', 'blue.blue']],
  ['{{tag(example.com/env)}}.{{tag(money)}}', ['dev.$&']],
  ['a.{{tag(missing)}}', []],
  ['a.{{tag(blank)}}', []],
  ['{{name()}} queue', []],
])('expands %s', (entry, subjects) => {
  expect(expandTemplate(entry, values)).toEqual(subjects);
});

it('throws where the server would refuse the login', () => {
  expect(() => expandTemplate('{{nome()}}', values)).toThrow(/not a known placeholder/);
  expect(() => expandTemplate('a.{{tag(missing)}}', values, 'deny')).toThrow(/deny entry/);
  expect(() => expandTemplate('a.{{tag(blank)}}', values, 'deny')).toThrow(/deny entry/);
  const tags = Array.from({ length: 65 }, (_, index) => `k:${index}`);
  expect(() => expandTemplate('{{tag(k)}}.{{tag(k)}}', { ...values, tags })).toThrow(/4096/);
});

it('lists what a template uses, in all four lists', () => {
  expect(templateUses({})).toEqual({ name: false, accountName: false, tags: [], accountTags: [] });
  expect(
    templateUses({
      pub: { allow: ['{{tag(B)}}.{{tag(a)}}'], deny: ['{{name()}}'] },
      sub: { allow: ['{{account-tag(z)}}.{{tag(b)}}'], deny: ['{{account-name()}}'] },
    }),
  ).toEqual({ name: true, accountName: true, tags: ['a', 'b'], accountTags: ['z'] });
});

it('refuses values that would change what a template grants', () => {
  for (const value of ['', 'a.b', '*', '>', 'a b', 'a\n', '{{subject()}}']) {
    expect(templateValueProblem(value), value).toBeDefined();
  }
  expect(templateValueProblem('team-é_1')).toBeUndefined();
});
