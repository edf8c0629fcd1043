// A rule's faults are named by the rule's own fields.
import { expect, test } from 'vitest';
import { START, said } from '../../../test/plans/fixture.ts';
import { planAccountRule, planUserRule } from './plan.ts';

test.each([
  ['a user rule', planUserRule, 'r', { pubAllow: ['{{name()}}.>'] }, /^Valid/],
  ['a bad subject', planUserRule, 'r', { subDeny: ['a..b'] }, /^InvalidSpec: spec.subDeny\[0\]: /],
  ['a bad network', planUserRule, 'r', { src: ['nowhere'] }, /^InvalidSpec: spec.src\[0\]: /],
  ['a reserved tag', planUserRule, 'r', { tags: ['k8s-name:admin'] }, /^InvalidSpec: spec.tags\[0\]: /],
  ['text for a list', planUserRule, 'r', { pubAllow: 'a' }, /^InvalidSpec: spec.pubAllow: must be a list/],
  ["a user preset's name", planUserRule, 'default-user', {}, /^InvalidSpec: metadata.name: .*preset/],
  ['an account rule', planAccountRule, 'r', { limits: { conn: 1 } }, /^Valid/],
  [
    'bad default permissions',
    planAccountRule,
    'r',
    { default_permissions: { pub: { allow: ['a..b'] } } },
    /^InvalidSpec: spec.default_permissions.pub.allow\[0\]: /,
  ],
  ["an account preset's name", planAccountRule, 'default-account', {}, /^InvalidSpec: metadata.name: /],
])('%s', (_, plan, name, spec, verdict) => {
  expect(said(plan(undefined, { metadata: { name }, spec, status: {} }, START).verdict)).toMatch(verdict);
});
