// An operator as its accounts see it.
import type { NatsAccount } from '../../api/account.ts';
import { SecretKey, SecretType, systemAccountName } from '../../api/names.ts';
import { type ObjectName, referenceFrom, sameName, secretText } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import type { OperatorClaims } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { type Keyring, SIGNING, cachedKeyring, readKeyring } from '../keys/keyring.ts';
import { memoize } from '../memo.ts';
import { type Access, namespaceAccess } from '../permissions/namespaces.ts';
import type { World } from '../world.ts';
import { signedClaims } from './signed-account.ts';

export type OperatorDefaults = Pick<NatsOperator['spec'], 'defaultAccountRule' | 'defaultUserRule'>;

export interface OperatorView {
  name: ObjectName;
  /** Undefined once it is deleted. Its Secret stays, so revocations can still be signed. */
  object: NatsOperator | undefined;
  publicKey: string | undefined;
  signer: KeyPair | undefined;
  /** Also while strict signing is asked for and not yet in the JWT. */
  strict: boolean;
  systemAccount: ObjectName;
  /** They outlast the NatsOperator, since a user that lost its rule could do more than before. */
  defaults: OperatorDefaults;
  /** Whether an account server tells us what the servers have. */
  reporting: boolean;
}

export const operatorClaims = memoize(({ status: { jwt } }: NatsOperator): OperatorClaims | undefined =>
  jwt ? readable(() => decodeUnverified(jwt, 'operator')) : undefined,
);

/** The Go operator ignored `operatorRef.namespace`, and what it signed stays with the operator that it used. */
function signedByGoOperatorNextDoor(world: World, account: NatsAccount): ObjectName | undefined {
  const nextDoor = { namespace: account.metadata.namespace, name: account.spec.operatorRef?.name ?? '' };
  const issuer = signedClaims(account)?.iss;
  return issuer !== undefined && world.operator(nextDoor)?.status.publicKey === issuer ? nextDoor : undefined;
}

export function operatorNameOf(world: World, account: NatsAccount): ObjectName {
  const { metadata, spec, status } = account;
  return status.operator ?? signedByGoOperatorNextDoor(world, account) ?? referenceFrom(metadata, spec.operatorRef);
}

/** When an operator's namespace is deleted, its Secret may go before the accounts that it has to lock out. */
export function operatorKeyring(world: World, name: ObjectName): Keyring | undefined {
  const keyring = cachedKeyring(world, name, SecretType.operator);
  const deleted = keyring || world.operator(name) ? undefined : world.deletedOperatorSecret(name);
  return deleted ? readKeyring(deleted) : keyring;
}

/** Whether JWTs by this key are this operator's. */
export function operatorOwnsKey(world: World, name: ObjectName, key: string): boolean {
  const object = world.operator(name);
  const keyring = operatorKeyring(world, name);
  return [
    object?.status.publicKey ?? keyring?.identity?.publicKey,
    ...((object && operatorClaims(object)?.nats.signing_keys) ?? []),
    ...(keyring?.state?.keys ?? []).map(({ publicKey }) => publicKey),
  ].includes(key);
}

/** The key that signs accounts now. `identity` is what the operator is known to be, where its object is gone. */
export function operatorSigner(world: World, name: ObjectName, identity?: string): KeyPair | undefined {
  const object = world.operator(name);
  const keyring = operatorKeyring(world, name);
  const publicKey = object
    ? object.status.publicKey
    : (identity ?? secretText(keyring?.secret, SecretKey.publicKey)?.trim());
  // Without state the Secret is the Go operator's, unless status shows that the state was lost.
  const signingKey = keyring?.state ? keyring.state.signers[SIGNING] : (object?.status.signingKey ?? publicKey);
  const swapped = keyring?.identity !== undefined && keyring.identity.publicKey !== publicKey;
  return publicKey === undefined || swapped ? undefined : keyring?.pair(signingKey);
}

export function operatorOf(world: World, account: NatsAccount): OperatorView {
  const { namespace, name } = operatorNameOf(world, account);
  const object = world.operator({ namespace, name });
  const state = operatorKeyring(world, { namespace, name })?.state;
  const publicKey = object ? object.status.publicKey : account.status.operator?.publicKey;
  const claims = object && operatorClaims(object);
  const { defaultAccountRule, defaultUserRule } = object?.spec ?? account.status.operator ?? {};
  // Account servers go on after the NatsOperator is deleted.
  const reporting = object ? hasAccountServer(object) : Boolean(state?.servers ?? account.status.delivery);
  return {
    name: { namespace, name },
    object,
    publicKey,
    signer: publicKey === undefined ? undefined : operatorSigner(world, { namespace, name }, publicKey),
    strict: Boolean(object?.spec.strict_signing_key_usage) || Boolean(claims?.nats.strict_signing_key_usage),
    systemAccount: { namespace, name: state?.systemAccount ?? systemAccountName(name) },
    defaults: { defaultAccountRule, defaultUserRule },
    reporting: !world.offline && reporting,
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
