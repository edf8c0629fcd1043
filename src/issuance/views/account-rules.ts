// The rules that apply to an account: the one it names or its operator's default, and the quota for tenants.
import type { NatsAccount } from '../../api/account.ts';
import { calloutAccountName } from '../../api/names.ts';
import { type ObjectName, referenceFrom, sameName } from '../../api/objects.ts';
import { ACCOUNT_PRESETS, type AccountRuleSpec } from '../../api/rules.ts';
import type { AccountLimits } from '../../jwt/claims.ts';
import { limitClaims } from '../permissions/account-limits.ts';
import { requireAccountRule, requireUnnamedRule } from '../permissions/rules.ts';
import { Verdict } from '../verdict.ts';
import type { World } from '../world.ts';
import { type OperatorView, isTenant } from './operator-view.ts';

/** The operator sets this account's limits and its two users' rights itself. */
function isCalloutAccount({ name }: OperatorView, { metadata, spec }: NatsAccount): boolean {
  return spec.authorization !== undefined && sameName(metadata, { ...name, name: calloutAccountName(name.name) });
}

/** The rule that the account names, or else its operator's default. */
export function accountRuleName(operator: OperatorView, account: NatsAccount): ObjectName | undefined {
  const { metadata, spec } = account;
  if (spec.ruleRef) return referenceFrom(metadata, spec.ruleRef);
  const name = operator.defaults.defaultAccountRule;
  // A default with JetStream limits would keep every server from starting if the system account had it.
  const exempt = sameName(operator.systemAccount, metadata) || isCalloutAccount(operator, account);
  return name === undefined || exempt ? undefined : { namespace: operator.name.namespace, name };
}

export function accountRule(world: World, operator: OperatorView, account: NatsAccount): AccountRuleSpec | undefined {
  const { metadata, spec } = account;
  const name = accountRuleName(operator, account);
  if (!name) return undefined;
  if (name.namespace !== metadata.namespace && name.namespace !== operator.name.namespace) {
    const message = "must be this account's namespace or its operator's; copy the rule there";
    throw new Verdict('InvalidSpec', message, ['spec', 'ruleRef', 'namespace']);
  }
  return requireAccountRule(world, name, spec.ruleRef ? ['spec', 'ruleRef'] : []);
}

export function tenantQuota(world: World, operator: OperatorView, account: NatsAccount): AccountLimits | undefined {
  const name = isTenant(operator, account) ? operator.object?.spec.tenantAccountRule : undefined;
  if (name === undefined) return undefined;
  const origin = "It is the NatsOperator's tenantAccountRule, so that is up to the operator's owner";
  const ruleName = { namespace: operator.name.namespace, name };
  return limitClaims(requireUnnamedRule(() => requireAccountRule(world, ruleName, []), origin).limits);
}

/** The rule for this account's users that name no rule and no scope: the account's, its rule's, or its operator's. */
export function defaultUserRule(world: World, operator: OperatorView, account: NatsAccount): ObjectName | undefined {
  const beside = ({ namespace }: ObjectName, name: string | undefined): ObjectName | undefined =>
    name === undefined ? undefined : { namespace, name };
  if (account.spec.defaultUserRule) return beside(account.metadata, account.spec.defaultUserRule);
  const rule = accountRuleName(operator, account);
  // A missing account rule must not read as "no default": that would widen what its users get.
  const ofRule =
    rule && !ACCOUNT_PRESETS.has(rule.name)
      ? beside(rule, accountRule(world, operator, account)?.defaultUserRule)
      : undefined;
  return (
    ofRule ??
    (isCalloutAccount(operator, account) ? undefined : beside(operator.name, operator.defaults.defaultUserRule))
  );
}
