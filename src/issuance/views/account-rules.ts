// The rules that apply to an account: the one it names, and its operator's quota for tenants.
import type { NatsAccount } from '../../api/account.ts';
import { type ObjectName, referenceFrom } from '../../api/objects.ts';
import { ACCOUNT_PRESETS, type AccountRuleSpec } from '../../api/rules.ts';
import type { AccountLimits } from '../../jwt/claims.ts';
import { limitClaims } from '../permissions/limits.ts';
import { requireAccountRule } from '../permissions/rules.ts';
import { Verdict } from '../verdict.ts';
import type { World } from '../world.ts';
import { type OperatorView, isTenant } from './operator-view.ts';

export function namedRule(world: World, operator: OperatorView, account: NatsAccount): AccountRuleSpec | undefined {
  const { metadata, spec } = account;
  if (!spec.ruleRef) return undefined;
  const name = referenceFrom(metadata, spec.ruleRef);
  if (name.namespace !== metadata.namespace && name.namespace !== operator.name.namespace) {
    const message = "must be this account's namespace or its operator's; copy the rule there";
    throw new Verdict('InvalidSpec', message, ['spec', 'ruleRef', 'namespace']);
  }
  return requireAccountRule(world, name, ['spec', 'ruleRef']);
}

export function tenantQuota(world: World, operator: OperatorView, account: NatsAccount): AccountLimits | undefined {
  const name = isTenant(operator, account) ? operator.object?.spec.tenantAccountRule : undefined;
  if (name === undefined) return undefined;
  return limitClaims(requireAccountRule(world, { namespace: operator.name.namespace, name }, []).limits);
}

/** The rule for this account's users that name no rule and no scope. */
export function defaultUserRule(world: World, operator: OperatorView, account: NatsAccount): ObjectName | undefined {
  const { metadata, spec } = account;
  if (spec.defaultUserRule) return { namespace: metadata.namespace, name: spec.defaultUserRule };
  if (!spec.ruleRef || ACCOUNT_PRESETS.has(spec.ruleRef.name)) return undefined;
  // A missing account rule must not read as "no default": that would widen what its users get.
  const name = namedRule(world, operator, account)?.defaultUserRule;
  return name === undefined ? undefined : { namespace: referenceFrom(metadata, spec.ruleRef).namespace, name };
}
