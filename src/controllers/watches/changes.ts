// Questions about a change that the watches of several kinds ask.
import { readAccountRecord } from '../../api/account-record.ts';
import type { NatsAccount } from '../../api/account.ts';
import { calloutAccountName, calloutUserName, operatorBehind, sentinelUserName } from '../../api/names.ts';
import { type ConfigMap, type ObjectName, type Secret, referenceFrom, sameName } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { readTombstone } from '../../api/tombstone.ts';
import type { NatsUser, UserSpec } from '../../api/user.ts';
import { readKeyring } from '../../issuance/keys/keyring.ts';
import { USER_INDEXES } from '../../issuance/views/indexes.ts';
import type { Caches } from '../cache/caches.ts';
import type { Change } from '../cache/change.ts';

const CALLOUT_NAMES = [calloutAccountName, calloutUserName, sentinelUserName];

/** The operator whose auth callout has an account or a user of this name. */
export function operatorOfCallout({ operators }: Caches, { namespace, name }: ObjectName): NatsOperator | undefined {
  const operator = CALLOUT_NAMES.map((nameFor) => operatorBehind(name, nameFor)).find(Boolean);
  return operator ? operators.get(namespace, operator) : undefined;
}

/** The accounts in which this change has moved the last user off a signing key, so that its rotation can go on. */
export function accountsWithDrainedKey({ users, accounts }: Caches, { before }: Change<NatsUser>): NatsAccount[] {
  const [issuer] = before ? USER_INDEXES.issuer(before) : [];
  const drained = issuer !== undefined && users.countByIndex('issuer', issuer) === 0;
  return drained ? accounts.byIndex('publicKey', before?.status.credential?.account ?? '') : [];
}

/** What users and importers need of an account's Secret in order to be signed. */
export function signersIn(secret: Secret): unknown {
  const keyring = readKeyring(secret);
  const keys = Object.values(keyring.state?.signers ?? {});
  return [keyring.state?.salt, keys.map((key) => keyring.pair(key)?.publicKey)];
}

export function namesRule(holder: ObjectName, { ruleRef }: Pick<UserSpec, 'ruleRef'>, rule: ObjectName): boolean {
  return ruleRef?.name === rule.name && sameName(referenceFrom(holder, ruleRef), rule);
}

/** The public key that a tombstone or an account's record is about. */
export function accountKeyIn(configMap: ConfigMap): string | undefined {
  return (readAccountRecord(configMap) ?? readTombstone(configMap))?.account;
}
