// What to do about a NatsUserRule or a NatsAccountRule: there is only its status to write.
import { ACCOUNT_PRESETS, type NatsAccountRule, type NatsUserRule, USER_PRESETS } from '../../api/rules.ts';
import type { AnyObject } from '../../api/status.ts';
import type { Problem } from '../../jwt/problem.ts';
import { accountRuleProblems, userRuleProblems } from '../permissions/rules.ts';
import { type Plan, PlanBuilder } from '../plan.ts';
import { Verdict } from '../verdict.ts';
import type { World } from '../world.ts';

function planRule(rule: AnyObject, reserved: boolean, problems: Problem[], now: number): Plan {
  const builder = new PlanBuilder(rule, now);
  if (reserved) {
    const message = 'this name belongs to a built-in preset; choose another';
    return builder.conclude({}, new Verdict('InvalidSpec', message, ['metadata', 'name']));
  }
  if (problems.length > 0) return builder.conclude({}, new Verdict('InvalidSpec', problems));
  return builder.conclude({}, new Verdict('Valid', 'The rule can be used'));
}

export function planUserRule(_world: World, rule: NatsUserRule, now: number): Plan {
  return planRule(rule, USER_PRESETS.has(rule.metadata.name), userRuleProblems(rule.spec), now);
}

export function planAccountRule(_world: World, rule: NatsAccountRule, now: number): Plan {
  return planRule(rule, ACCOUNT_PRESETS.has(rule.metadata.name), accountRuleProblems(rule.spec), now);
}
