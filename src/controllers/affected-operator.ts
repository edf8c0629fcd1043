// Whether a change to an account concerns its operator. With thousands of accounts, hardly any does.
import type { NatsAccount } from '../api/account.ts';
import { systemAccountName } from '../api/names.ts';
import { sameName } from '../api/objects.ts';
import type { NatsOperator } from '../api/operator.ts';
import { findCondition, isTrue } from '../api/status.ts';
import { operatorClaims } from '../issuance/operator/view.ts';
import type { Change } from './change.ts';

/** A write of its own status wakes the operator, so no change is missed while it enters one of these states. */
function followsEveryAccount(operator: NatsOperator): boolean {
  const { metadata, spec, status } = operator;
  const settled =
    status.observedGeneration === metadata.generation && findCondition(status, 'Ready')?.reason === 'Issued';
  const turningStrict = spec.strict_signing_key_usage && !operatorClaims(operator)?.nats.strict_signing_key_usage;
  return !settled || isTrue(status, 'Rotating') || Boolean(turningStrict) || spec.resolver?.type === 'memory';
}

/** The callout account, and accounts with identity providers, have rules of their own in login-wake-rules.ts. */
export function concernsOperator(operator: NatsOperator, { before, after }: Change<NatsAccount>): boolean {
  if (!before || !after || before.spec.leafBundles || after.spec.leafBundles) return true;
  const { namespace, name } = operator.metadata;
  const system = { namespace, name: operator.spec.systemAccountRef?.name ?? systemAccountName(name) };
  return sameName(system, after.metadata) || followsEveryAccount(operator);
}
