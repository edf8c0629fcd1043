// Each kind with the function that decides what to do about it. The operator and the command line both run these.
import { ACCOUNT, ACCOUNT_RULE, IDENTITY_PROVIDER, type Kind, OPERATOR, USER, USER_RULE } from '../api/kinds.ts';
import type { AnyObject } from '../api/status.ts';
import { planAccount } from './account/plan.ts';
import { planOperator } from './operator/plan.ts';
import type { Plan } from './plan.ts';
import { planIdentityProvider } from './provider/plan.ts';
import { planAccountRule, planUserRule } from './rule/plan.ts';
import { planUser } from './user/plan.ts';
import type { World } from './world.ts';

export interface Planner<T extends AnyObject = AnyObject> {
  kind: Kind;
  plan(world: World, object: T, now: number): Plan;
}

export const PLANNERS = {
  userRules: { kind: USER_RULE, plan: planUserRule },
  accountRules: { kind: ACCOUNT_RULE, plan: planAccountRule },
  operators: { kind: OPERATOR, plan: planOperator },
  accounts: { kind: ACCOUNT, plan: planAccount },
  users: { kind: USER, plan: planUser },
  providers: { kind: IDENTITY_PROVIDER, plan: planIdentityProvider },
} satisfies Record<string, Planner>;
