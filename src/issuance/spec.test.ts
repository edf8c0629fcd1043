// A spec that does not match its schema is refused in plain words.
import { expect, test } from 'vitest';
import { userSpec } from '../api/user.ts';
import { normalTags, schemaProblems } from './spec.ts';
import { describeProblems } from './verdict.ts';

const accountRef = { name: 'a' };

test.each([
  [{}, /^spec.accountRef: is required; give a map of fields/],
  [{ accountRef, aud: 1 }, /^spec.aud: must be text/],
  [{ accountRef, suspend: 'yes' }, /^spec.suspend: must be true or false/],
  [{ accountRef, keys: { identitySecretRef: 'name' } }, /^spec.keys.identitySecretRef: must be a map of fields/],
  [{ accountRef, allowed_connection_types: ['FAX'] }, /^spec.allowed_connection_types\[0\]: must be one of STANDARD, /],
  [{ accountRef, limits: { sub: 1 } }, /^spec.limits.sub: is not a known field/],
])('%j', (spec, message) => {
  expect(describeProblems(schemaProblems(userSpec, spec))).toMatch(message);
});

test('tags are signed as the server compares them', () => {
  expect(normalTags([' Team:A ', 'team:a', '', 'b'])).toEqual(['team:a', 'b']);
});
