// An operator as its accounts see it.
import type { NatsAccount } from '../../api/account.ts';
import { SecretType, systemAccountName } from '../../api/names.ts';
import { type ObjectName, referenceFrom, sameName } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import type { OperatorClaims } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { signedClaims } from '../account/signed.ts';
import { SIGNING, cachedKeyring } from '../keyring.ts';
import { memoize } from '../memo.ts';
import { type Access, namespaceAccess } from '../namespaces.ts';
import type { World } from '../world.ts';

export interface OperatorView {
  name: ObjectName;
  /** Undefined once it is deleted. Its Secret stays, so revocations can still be signed. */
  object: NatsOperator | undefined;
  publicKey: string | undefined;
  signer: KeyPair | undefined;
  /** Also while strict signing is asked for and not yet in the JWT. */
  strict: boolean;
  systemAccount: ObjectName;
  /** Whether an account server tells us what the servers have. */
  reporting: boolean;
}

export const operatorClaims = memoize(({ status: { jwt } }: NatsOperator): OperatorClaims | undefined =>
  jwt ? readable(() => decodeUnverified(jwt, 'operator')) : undefined,
);

/** The Go operator ignored `operatorRef.namespace`, and what it signed stays with the operator that it used. */
export function signedByGoOperatorNextDoor(world: World, account: NatsAccount): ObjectName | undefined {
  const nextDoor = { namespace: account.metadata.namespace, name: account.spec.operatorRef?.name ?? '' };
  const issuer = signedClaims(account)?.iss;
  return issuer !== undefined && world.operator(nextDoor)?.status.publicKey === issuer ? nextDoor : undefined;
}

export function operatorNameOf(world: World, account: NatsAccount): ObjectName {
  const { metadata, spec, status } = account;
  return status.operator ?? signedByGoOperatorNextDoor(world, account) ?? referenceFrom(metadata, spec.operatorRef);
}

/** Whether JWTs by this key are this operator's. */
export function operatorOwnsKey(world: World, name: ObjectName, key: string): boolean {
  const object = world.operator(name);
  const keyring = cachedKeyring(world, name, SecretType.operator);
  return [
    object?.status.publicKey ?? keyring?.identity?.publicKey,
    ...((object && operatorClaims(object)?.nats.signing_keys) ?? []),
    ...(keyring?.state?.keys ?? []).map(({ publicKey }) => publicKey),
  ].includes(key);
}

export function operatorOf(world: World, account: NatsAccount): OperatorView {
  const { namespace, name } = operatorNameOf(world, account);
  const object = world.operator({ namespace, name });
  const keyring = cachedKeyring(world, { namespace, name }, SecretType.operator);
  const state = keyring?.state;
  const publicKey = object ? object.status.publicKey : account.status.operator?.publicKey;
  const claims = object && operatorClaims(object);
  // Without state the Secret is the Go operator's, unless status shows that the state was lost.
  const signingKey = state ? state.signers[SIGNING] : (object?.status.signingKey ?? publicKey);
  const swapped = keyring?.identity !== undefined && keyring.identity.publicKey !== publicKey;
  return {
    name: { namespace, name },
    object,
    publicKey,
    signer: publicKey === undefined || swapped ? undefined : keyring?.pair(signingKey),
    strict: Boolean(object?.spec.strict_signing_key_usage) || Boolean(claims?.nats.strict_signing_key_usage),
    systemAccount: { namespace, name: state?.systemAccount ?? systemAccountName(name) },
    reporting: !world.offline && hasAccountServer(object),
  };
}

export function isSystemAccount(operator: OperatorView, account: NatsAccount): boolean {
  return sameName(operator.systemAccount, account.metadata);
}

export function isTenant(operator: OperatorView, account: NatsAccount): boolean {
  return operator.name.namespace !== account.metadata.namespace;
}

export function accountAccess(world: World, operator: OperatorView, account: NatsAccount): Access {
  if (!isTenant(operator, account)) return 'allowed';
  if (!operator.object) return 'unknown';
  const { allowedAccountNamespaces: list, allowedAccountNamespaceSelector: selector } = operator.object.spec;
  return namespaceAccess(world, account.metadata.namespace, list, selector);
}

/** One inside the operator, or a separate one that has reported. */
export function hasAccountServer(operator: NatsOperator | undefined): boolean {
  return Boolean(operator?.spec.servers ?? operator?.status.accountServer);
}
