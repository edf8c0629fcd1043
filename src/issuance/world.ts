// Everything that a decision may look at. The controllers answer from their caches, `render` from memory.
import type { NatsAccount } from '../api/account.ts';
import type { NatsIdentityProvider } from '../api/identity-provider.ts';
import type { ConfigMap, Metadata, ObjectName, Secret } from '../api/objects.ts';
import type { NatsOperator } from '../api/operator.ts';
import type { NatsAccountRule, NatsUserRule } from '../api/rules.ts';
import type { Revocation } from '../api/status.ts';
import type { NatsUser } from '../api/user.ts';
import type { Verdict } from './verdict.ts';

/** All that is cached of a user's Secret. */
export interface UserSecretSummary {
  metadata: Metadata;
  digest: string;
}

/** What objects can be looked up by. views/indexes.ts says what each holds. */
export type AccountIndex = 'publicKey' | 'signingKey' | 'operator' | 'leafBundleOperator' | 'partner';
export type UserIndex = 'account' | 'publicKey' | 'issuer';

/** `visible`: its objects are all known, which they also are once it is gone. `refused`: we may not list them. */
export type Visibility = 'visible' | 'refused' | 'unwatched';

/** What a plan writes to. `object` is the rest of our own kinds: finalizers, and the objects that we make. */
export type WriteTarget = 'secret' | 'configMap' | 'status' | 'object';

/** Objects must not be changed in place: what is derived from one is remembered by its identity. */
export interface World {
  /** Seconds for which a replaced JWT stays valid, where no spec says otherwise. */
  readonly revokeAfter: number;
  /** True where every account is preloaded and no server has to learn of a key first, as in `render`. */
  readonly offline: boolean;
  /** Unix seconds since which account servers have had the chance to report to this process. */
  readonly startedAt: number;

  operators(): NatsOperator[];
  /** Also deleted ones, if this process has seen them or an account that they signed. */
  knownOperators(): ObjectName[];
  operator(name: ObjectName): NatsOperator | undefined;
  account(name: ObjectName): NatsAccount | undefined;
  user(name: ObjectName): NatsUser | undefined;
  /** As the API server has it now. */
  liveUser(name: ObjectName): NatsUser | undefined;
  userRule(name: ObjectName): NatsUserRule | undefined;
  accountRule(name: ObjectName): NatsAccountRule | undefined;
  accountsBy(index: AccountIndex, value: string): NatsAccount[];
  usersBy(index: UserIndex, value: string): NatsUser[];
  providersOf(account: ObjectName): NatsIdentityProvider[];

  /** An operator's, account's or configuration Secret. Absence may only mean that a cache lags. */
  secret(name: ObjectName): Secret | undefined;
  /** The same, for a whole namespace. */
  secretsIn(namespace: string): Secret[];
  /** The Secret of a known operator as it was before it was deleted, if this process saw that. */
  deletedOperatorSecret(name: ObjectName): Secret | undefined;
  userSecret(name: ObjectName): UserSecretSummary | undefined;
  /** Any Secret, as the API server has it now. Throws a verdict where it cannot be read. */
  liveSecret(name: ObjectName): Secret | undefined;
  /** A Secret that a spec names. The object is looked at again when it changes. */
  referencedSecret(name: ObjectName): Secret | undefined;
  /** Only ConfigMaps that carry our role label. */
  configMap(name: ObjectName): ConfigMap | undefined;
  configMapsIn(namespace: string, role: string): ConfigMap[];

  /** Undefined where they cannot be read. */
  namespaceLabels(namespace: string): Record<string, string> | undefined;
  visibility(namespace: string): Visibility;
  /** Set when this object's last plan failed at such a write, which keeps failing. The next plan does without it. */
  refusedWrite(target: WriteTarget): Verdict | undefined;
  /** What users have asked this account to revoke, by its public key. */
  submittedRevocations(account: string): Revocation[];
  /** The uid of an object that is taking this key in a write that has not finished. */
  reservation(publicKey: string): string | undefined;
  /** The last second in which the leader before us, or a write that failed, may have given this object a JWT. */
  unrecordedUpTo(uid: string): number;
}
