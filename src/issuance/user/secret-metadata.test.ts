// Who owns a user's Secret, and which labels a template may set.
import { expect, test } from 'vitest';
import { TENANT } from '../../../test/plans/fixture.ts';
import { API_VERSION } from '../../api/names.ts';
import { secretMetadata, templateProblems } from './secret-metadata.ts';

const object = { metadata: { ...TENANT, uid: 'new' }, spec: {}, status: {} };
const ours = { apiVersion: API_VERSION, kind: 'NatsUser', name: TENANT.name, uid: 'new', controller: true };
const theirs = { kind: 'Application', name: 'app', uid: 'app' };

test.each([
  ['no owner gets the user', [], [ours]],
  ['an earlier user of that name gets this one instead', [{ ...ours, uid: 'old' }], [ours]],
  ['another owner keeps that', [theirs], [theirs, ours]],
  [
    'another controller keeps that as its only one',
    [{ ...theirs, controller: true }],
    [
      { ...theirs, controller: true },
      { ...ours, controller: undefined },
    ],
  ],
  ['the user among its owners stays as it is', [ours, theirs], [ours, theirs]],
])('a Secret with %s', (_, ownerReferences, expected) => {
  expect(secretMetadata(object, {}, { ...TENANT, ownerReferences }).ownerReferences).toEqual(expected);
});

test.each([
  ['a', '', true],
  ['example.com/Team_1', 'a.b-C', true],
  ['Example.com/a', 'a', false],
  ['a-', 'a', false],
  ['-a', 'a', false],
  ['x'.repeat(64), 'a', false],
  ['a', '-a', false],
  ['a', 'a-', false],
])('the label %s=%s is accepted, as by the API server: %s', (key, value, accepted) => {
  expect(templateProblems({ labels: { [key]: value } })).toHaveLength(accepted ? 0 : 1);
});
