// Which rule an account or a user gets that names none.
import { expect, test } from 'vitest';
import { NEWCOMER, OWN, ROOT, SHARED, SYSTEM, SYSTEM_USER, setUp } from '../../../test/plans/fixture.ts';
import { ACCOUNT, ACCOUNT_RULE, OPERATOR, USER, USER_RULE } from '../../api/kinds.ts';
import { describeProblems } from '../verdict.ts';

const inNats = (name: string) => ({ namespace: 'nats', name });

test.each([
  { what: "its account's rule names one", accountRule: { defaultUserRule: 'of-rule' }, allowed: ['of-rule'] },
  {
    what: 'its account names another',
    accountRule: { defaultUserRule: 'of-rule' },
    own: 'of-account',
    allowed: ['of-account'],
  },
  { what: 'neither names one', accountRule: {}, allowed: undefined },
])('when $what, it may publish to $allowed', ({ accountRule, own, allowed }) => {
  const t = setUp();
  for (const name of ['of-rule', 'of-account']) t.cluster.apply(USER_RULE, inNats(name), { pubAllow: [name] });
  t.cluster.apply(ACCOUNT_RULE, inNats('small'), accountRule);
  t.edit(ACCOUNT, SHARED, { ruleRef: { name: 'small' }, defaultUserRule: own });
  t.cluster.apply(USER, NEWCOMER, { accountRef: SHARED });
  t.pass();
  expect(t.userClaims(NEWCOMER).nats.pub?.allow).toEqual(allowed);
});

test("when its account's rule is missing, it gets no credentials rather than unrestricted ones", () => {
  const t = setUp();
  t.edit(ACCOUNT, SHARED, { ruleRef: { name: 'missing' } });
  t.cluster.apply(USER, NEWCOMER, { accountRef: SHARED });
  t.pass();
  expect([t.reason(USER, NEWCOMER), t.world.secrets.get(NEWCOMER)]).toEqual(['RuleNotFound', undefined]);
});

const bare = { operatorRef: ROOT, allowedUserNamespaces: ['tenant'] };
const defaults = { defaultAccountRule: 'small', defaultUserRule: 'of-operator' };

function withOperatorDefaults(accountRule: object = { limits: { conn: 7, disk_storage: 100 } }) {
  const t = setUp();
  for (const name of ['of-rule', 'of-account', 'of-operator'])
    t.cluster.apply(USER_RULE, inNats(name), { pubAllow: [name] });
  t.cluster.apply(ACCOUNT_RULE, inNats('small'), accountRule);
  t.edit(OPERATOR, ROOT, defaults);
  t.cluster.apply(ACCOUNT, SHARED, bare);
  t.cluster.apply(USER, NEWCOMER, { accountRef: SHARED });
  t.pass();
  return t;
}

test.each([
  { what: 'nothing nearer names one', accountRule: {}, allowed: ['of-operator'] },
  { what: 'the default account rule names one', accountRule: { defaultUserRule: 'of-rule' }, allowed: ['of-rule'] },
  {
    what: 'its account names one',
    accountRule: { defaultUserRule: 'of-rule' },
    own: 'of-account',
    allowed: ['of-account'],
  },
])("under the operator's defaults, when $what, it may publish to $allowed", ({ accountRule, own, allowed }) => {
  const t = withOperatorDefaults(accountRule);
  t.edit(ACCOUNT, SHARED, { defaultUserRule: own });
  t.pass();
  expect(t.userClaims(NEWCOMER).nats.pub?.allow).toEqual(allowed);
});

test('the default account rule reaches only accounts that name none, and never the system account or its user', () => {
  const before = setUp();
  const t = withOperatorDefaults();
  expect([SHARED, OWN].map((name) => t.claims(name).nats.limits.conn)).toEqual([7, -1]);
  expect([t.claims(SYSTEM), t.userClaims(SYSTEM_USER)]).toEqual([
    before.claims(SYSTEM),
    before.userClaims(SYSTEM_USER),
  ]);
});

test.each([
  [{ allowed_connection_types: ['WEBSOCKET'] }, /^spec.allowed_connection_types: the default rule adds STANDARD;/],
  [{ allowed_connection_types: ['WEBSOCKET', 'STANDARD'] }, /^$/],
  [{ allowed_connection_types: ['WEBSOCKET'], ruleRef: { name: 'default-user' } }, /^$/],
  [{}, /^$/],
])('under default-user, a user with %j has the warnings %s', (fields, warning) => {
  const t = setUp();
  t.edit(OPERATOR, ROOT, { defaultUserRule: 'default-user' });
  t.cluster.apply(USER, NEWCOMER, { accountRef: SHARED, ...fields });
  t.pass();
  expect(describeProblems(t.plan(USER, NEWCOMER).warnings)).toMatch(warning);
});

test("a tenant's default is capped by its quota", () => {
  const t = withOperatorDefaults();
  t.cluster.apply(ACCOUNT_RULE, inNats('quota'), { limits: { conn: 3, disk_storage: 500 } });
  t.edit(OPERATOR, ROOT, { tenantAccountRule: 'quota' });
  t.cluster.apply(ACCOUNT, OWN, { operatorRef: ROOT });
  t.pass();
  expect(t.claims(OWN).nats.limits).toMatchObject({ conn: 3, disk_storage: 100 });
});

test("deleting the NatsOperator does not free its accounts' users from its default", () => {
  const t = withOperatorDefaults();
  const before = t.record(NEWCOMER);
  t.cluster.delete(OPERATOR, ROOT);
  t.pass(5, 5);
  expect(t.record(NEWCOMER)).toEqual(before);
});
