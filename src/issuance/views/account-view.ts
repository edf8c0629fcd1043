// An account as its users see it.
import { createHmac } from 'node:crypto';
import type { NatsAccount } from '../../api/account.ts';
import type { ExternalStatus } from '../../api/external.ts';
import { SecretType, systemUserName } from '../../api/names.ts';
import { type Metadata, type ObjectName, sameName } from '../../api/objects.ts';
import { keyOf } from '../../common/object-key.ts';
import type { AccountClaims, UserPermissionLimits } from '../../jwt/claims.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { templateUses, templateValueProblem } from '../../jwt/templates.ts';
import { referencedSeed } from '../keys/identity.ts';
import { accountWithKey } from '../keys/key-ownership.ts';
import { type Keyring, cachedKeyring } from '../keys/keyring.ts';
import { scopeOfSlot, slotFor } from '../keys/slots.ts';
import { type Ceiling, ceilingFor } from '../permissions/ceiling.ts';
import { type Access, namespaceAccess, widest } from '../permissions/namespaces.ts';
import { Verdict, attempt } from '../verdict.ts';
import type { World } from '../world.ts';
import { assumedClaims, externalId, externalOf, isExternal, readExternalId } from './external-account.ts';
import { type OperatorView, isSystemAccount, operatorOf } from './operator-view.ts';
import { issuersOf, signedClaims, specRevocations } from './signed-account.ts';

export class AccountView {
  readonly account: NatsAccount;
  readonly operator: OperatorView;
  /** Set where somebody else signs the account. Its claims are then only assumed. */
  readonly external: ExternalStatus | undefined;
  readonly claims: AccountClaims | undefined;
  readonly keyring: Keyring | undefined;
  readonly #world: World;

  constructor(world: World, account: NatsAccount) {
    this.#world = world;
    this.account = account;
    this.operator = operatorOf(world, account);
    this.external = externalOf(account);
    this.claims = this.external ? assumedClaims(this.external) : signedClaims(account);
    this.keyring = isExternal(account) ? undefined : cachedKeyring(world, account.metadata, SecretType.account);
  }

  /** `id` is a public key, or what a record has in its place. */
  static withKey(world: World, id: string | undefined): AccountView | undefined {
    if (id === undefined) return undefined;
    const external = readExternalId(id);
    const account = external ? world.account(external.name) : accountWithKey(world, id);
    const view = account && new AccountView(world, account);
    return !external || view?.id === id ? view : undefined;
  }

  /** What its users' records name it by: its public key, unless it is external. */
  get id(): string | undefined {
    return this.external ? externalId(this.account.metadata, this.external) : this.claims?.sub;
  }

  /** The user that the account server connects as. */
  isSystemUser(user: ObjectName): boolean {
    const { name, namespace } = this.operator.name;
    return isSystemAccount(this.operator, this.account) && sameName(user, { namespace, name: systemUserName(name) });
  }

  /** From the spec as it stands, so that a fault in another field cannot hold back a withdrawal. */
  access(user: ObjectName, scopeName: string | undefined): Access {
    if (this.isSystemUser(user)) return 'allowed';
    const { metadata, spec } = this.account;
    if (spec.allowUsersInOwnNamespace && user.namespace === metadata.namespace) return 'allowed';
    const through = (
      holder: Pick<typeof spec, 'allowedUserNamespaces' | 'allowedUserNamespaceSelector'> = {},
    ): Access =>
      namespaceAccess(this.#world, user.namespace, holder.allowedUserNamespaces, holder.allowedUserNamespaceSelector);
    return widest(through(spec), through(spec.scopes?.find(({ name }) => name === scopeName)));
  }

  /** Throws where it cannot be known. No ceiling may cut the account server off. */
  ceiling(user: ObjectName): Ceiling | undefined {
    return this.isSystemUser(user) ? undefined : ceilingFor(this.#world, this.account, user);
  }

  /** The public key that signs such users now, once the published JWT lists it. */
  signingKey(scope: string | undefined): string | undefined {
    const { claims } = this;
    if (!claims) return undefined;
    if (this.external) return this.external.keys.find((key) => key.scope === scope)?.publicKey;
    const state = this.keyring?.state;
    const stored = state?.signers[slotFor(scope)];
    // Status names no key if it was first written while the Secret was refused. No rotation ends what the identity signs.
    const key = scope === undefined ? (this.account.status.signingKey ?? stored ?? claims.sub) : stored;
    // The JWT has the last word on whether a key is scoped: the Secret may be older or edited.
    if (key === undefined || !issuersOf(claims).includes(key)) return undefined;
    return (scope === undefined) === (this.template(key) === undefined) ? key : undefined;
  }

  /** That key with its seed, if we have it. */
  signer(scope: string | undefined): KeyPair | undefined {
    if (!this.external) return this.keyring?.pair(this.signingKey(scope));
    const supplied = this.external.keys.find((key) => key.scope === scope);
    const reference = supplied && { name: supplied.secretName, key: supplied.secretKey };
    // What is wrong with the Secret is for the account's status to say: its users may be in other namespaces.
    const pair =
      reference && attempt(() => referencedSeed(this.#world, this.account.metadata, reference, 'account', []));
    return pair instanceof KeyPair && pair.publicKey === supplied?.publicKey ? pair : undefined;
  }

  /** The scope whose users this key of ours signs. */
  scopeOf(signingKey: string): string | undefined {
    const isIt = ({ publicKey }: { publicKey: string }): boolean => publicKey === signingKey;
    return this.external
      ? this.external.keys.find(isIt)?.scope
      : scopeOfSlot(this.keyring?.state?.keys.find(isIt)?.slot);
  }

  template(signingKey: string | undefined): UserPermissionLimits | undefined {
    for (const entry of this.claims?.nats.signing_keys ?? []) {
      if (typeof entry !== 'string' && entry.key === signingKey) return entry.template ?? {};
    }
    return undefined;
  }

  /** JWTs of this key, or of `*`, are revoked up to this `iat`. */
  revokedUpTo(publicKey: string): number {
    return Math.max(specRevocations(this.account)[publicKey] ?? 0, this.claims?.nats.revocations?.[publicKey] ?? 0);
  }

  /** Whether this JWT is revoked, by an entry for its key or by `*`. */
  revokes({ publicKey, iat }: { publicKey: string; iat: number }): boolean {
    return Math.max(this.revokedUpTo(publicKey), this.revokedUpTo('*')) >= iat;
  }

  namesInSpec(publicKey: string | undefined): boolean {
    return publicKey !== undefined && specRevocations(this.account)[publicKey] !== undefined;
  }

  /**
   * The key that follows `previous`, or a user's first. It derives from the account's salt, so that a key can be
   * revoked even if we crashed before recording it and its Secret is gone too.
   */
  nextKey(user: Metadata, previous = ''): KeyPair | undefined {
    const salt = this.keyring?.state?.salt;
    if (salt === undefined) return undefined;
    return KeyPair.fromRawSeed('user', createHmac('sha256', salt).update(`${user.uid} ${previous}`).digest());
  }
}

/**
 * The key of an account that is there by its Secret alone: it is orphaned, or a restore has not got to its object or
 * its status yet. Only the seed counts, since a tenant can write any public key into its Secret.
 */
export function keyInSecretOf(world: World, name: ObjectName): string | undefined {
  const key = cachedKeyring(world, name, SecretType.account)?.identity?.publicKey;
  return key && world.accountsBy('publicKey', key).length === 0 ? key : undefined;
}

export function accountNotReady({ account }: AccountView, what: string): Verdict {
  return new Verdict('AccountNotReady', `NatsAccount ${keyOf(account.metadata)} ${what}; see its Ready condition`);
}

/** Why this user's name must not be put into this template. An object's name can hold a dot. */
export function nameProblem(name: string, template: UserPermissionLimits | undefined): string | undefined {
  if (!name.includes('.')) return undefined;
  const uses = templateUses(template);
  return uses.name || uses.tags.includes('k8s-name') ? templateValueProblem(name) : undefined;
}
