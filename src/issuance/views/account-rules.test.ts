// Which rule a user gets that names none.
import { expect, test } from 'vitest';
import { NEWCOMER, SHARED, setUp } from '../../../test/plans/fixture.ts';
import { ACCOUNT, ACCOUNT_RULE, USER, USER_RULE } from '../../api/kinds.ts';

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
