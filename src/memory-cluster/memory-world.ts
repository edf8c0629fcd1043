// A World that lives in memory. Objects are replaced, never changed.
import type { NatsAccount } from '../api/account.ts';
import type { NatsIdentityProvider } from '../api/identity-provider.ts';
import { ACCOUNT, ACCOUNT_RULE, IDENTITY_PROVIDER, KINDS, OPERATOR, USER, USER_RULE } from '../api/kinds.ts';
import { Label, SecretType } from '../api/names.ts';
import { type ConfigMap, type ObjectName, type Secret, nameFromKey } from '../api/objects.ts';
import type { NatsOperator } from '../api/operator.ts';
import type { NatsAccountRule, NatsUserRule } from '../api/rules.ts';
import type { AnyObject, Revocation } from '../api/status.ts';
import type { NatsUser } from '../api/user.ts';
import { keyOf } from '../common/object-key.ts';
import { unique } from '../issuance/compare.ts';
import { memoize } from '../issuance/memo.ts';
import type { Verdict } from '../issuance/verdict.ts';
import { ACCOUNT_INDEXES, PROVIDER_INDEXES, USER_INDEXES } from '../issuance/views/indexes.ts';
import { summarize } from '../issuance/views/user-secret.ts';
import type { AccountIndex, UserIndex, UserSecretSummary, Visibility, World, WriteTarget } from '../issuance/world.ts';

/** The `resourceVersion` of a Secret that came with the input and has not been written since. */
export const INPUT_VERSION = '0';

type Index<T> = Map<string, Set<T>>;

export class Table<T extends { metadata: ObjectName }> {
  readonly #items = new Map<string, T>();
  readonly #valuesOf: Record<string, (item: T) => string[]>;
  /** By name. Each is built when it is first asked: most never are, and each one slows every write. */
  readonly #indexes = new Map<string, Index<T>>();

  constructor(indexes: Record<string, (item: T) => string[]> = {}) {
    this.#valuesOf = indexes;
  }

  get(name: ObjectName): T | undefined {
    return this.#items.get(keyOf(name));
  }

  list(): T[] {
    return [...this.#items.values()];
  }

  by(name: string, value: string): T[] {
    let index = this.#indexes.get(name);
    if (!index) {
      this.#indexes.set(name, (index = new Map()));
      for (const item of this.#items.values()) this.#enter(name, index, item);
    }
    return [...(index.get(value) ?? [])];
  }

  set(item: T): void {
    const key = keyOf(item.metadata);
    this.#unindex(key);
    this.#items.set(key, item);
    for (const [name, index] of this.#indexes) this.#enter(name, index, item);
  }

  delete(name: ObjectName): void {
    this.#unindex(keyOf(name));
    this.#items.delete(keyOf(name));
  }

  #enter(name: string, index: Index<T>, item: T): void {
    for (const value of this.#valuesOf[name]!(item)) index.set(value, (index.get(value) ?? new Set<T>()).add(item));
  }

  #unindex(key: string): void {
    const item = this.#items.get(key);
    if (!item) return;
    for (const [name, index] of this.#indexes) {
      for (const value of this.#valuesOf[name]!(item)) index.get(value)?.delete(item);
    }
  }
}

const ownedBy = ({ metadata }: Secret | ConfigMap): string[] => metadata.ownerReferences?.map(({ uid }) => uid) ?? [];
const summaryOf = memoize(summarize);
const CACHED_TYPES: string[] = Object.values(SecretType).filter((type) => type !== SecretType.user);

export interface WorldOptions {
  /** False makes decisions wait for servers and grace periods, as in a cluster. Default: true. */
  offline?: boolean;
  revokeAfter?: number;
  startedAt?: number;
}

export class MemoryWorld implements World {
  readonly offline: boolean;
  readonly revokeAfter: number;
  readonly startedAt: number;
  readonly secrets = new Table<Secret>({ owner: ownedBy });
  readonly configMaps = new Table<ConfigMap>({ owner: ownedBy });
  /** Labels by namespace. */
  readonly namespaces = new Map<string, Record<string, string>>();
  /** By the account's public key, then by the user's. */
  readonly revocations = new Map<string, Map<string, Revocation>>();
  readonly #operators = new Table<NatsOperator>();
  readonly #accounts = new Table<NatsAccount>(ACCOUNT_INDEXES);
  readonly #users = new Table<NatsUser>(USER_INDEXES);
  readonly #userRules = new Table<NatsUserRule>();
  readonly #accountRules = new Table<NatsAccountRule>();
  readonly #providers = new Table<NatsIdentityProvider>(PROVIDER_INDEXES);
  readonly #tables: Record<string, unknown> = {
    [OPERATOR.kind]: this.#operators,
    [ACCOUNT.kind]: this.#accounts,
    [USER.kind]: this.#users,
    [USER_RULE.kind]: this.#userRules,
    [ACCOUNT_RULE.kind]: this.#accountRules,
    [IDENTITY_PROVIDER.kind]: this.#providers,
  };

  constructor({ offline = true, revokeAfter = 0, startedAt = 0 }: WorldOptions = {}) {
    this.offline = offline;
    this.revokeAfter = revokeAfter;
    this.startedAt = startedAt;
  }

  copyFrom(other: MemoryWorld): void {
    for (const kind of KINDS) for (const object of other.objectsOf(kind).list()) this.objectsOf(kind).set(object);
    for (const secret of other.secrets.list()) this.secrets.set(secret);
    for (const configMap of other.configMaps.list()) this.configMaps.set(configMap);
    for (const [name, labels] of other.namespaces) this.namespaces.set(name, labels);
    for (const [account, waiting] of other.revocations) this.revocations.set(account, new Map(waiting));
  }

  objectsOf<T extends AnyObject = AnyObject>({ kind }: { kind: string }): Table<T> {
    return this.#tables[kind] as Table<T>;
  }

  operators(): NatsOperator[] {
    return this.#operators.list();
  }

  knownOperators(): ObjectName[] {
    const signers = this.#accounts.list().flatMap(({ status }) => status.operator ?? []);
    return unique([...this.operators().map(({ metadata }) => metadata), ...signers].map(keyOf)).map(nameFromKey);
  }

  operator(name: ObjectName): NatsOperator | undefined {
    return this.#operators.get(name);
  }

  account(name: ObjectName): NatsAccount | undefined {
    return this.#accounts.get(name);
  }

  user(name: ObjectName): NatsUser | undefined {
    return this.#users.get(name);
  }

  liveUser(name: ObjectName): NatsUser | undefined {
    return this.user(name);
  }

  userRule(name: ObjectName): NatsUserRule | undefined {
    return this.#userRules.get(name);
  }

  accountRule(name: ObjectName): NatsAccountRule | undefined {
    return this.#accountRules.get(name);
  }

  accountsBy(index: AccountIndex, value: string): NatsAccount[] {
    return this.#accounts.by(index, value);
  }

  usersBy(index: UserIndex, value: string): NatsUser[] {
    return this.#users.by(index, value);
  }

  providersOf(account: ObjectName): NatsIdentityProvider[] {
    return this.#providers.by('account', keyOf(account));
  }

  secret(name: ObjectName): Secret | undefined {
    const secret = this.secrets.get(name);
    return secret && CACHED_TYPES.includes(secret.type) ? secret : undefined;
  }

  secretsIn(namespace: string): Secret[] {
    return this.secrets
      .list()
      .filter(({ metadata, type }) => metadata.namespace === namespace && CACHED_TYPES.includes(type));
  }

  deletedOperatorSecret(): undefined {
    return undefined;
  }

  /** Of any type, so that a user sees a foreign Secret in its way without a failed write. */
  userSecret(name: ObjectName): UserSecretSummary | undefined {
    const secret = this.secrets.get(name);
    return secret && summaryOf(secret);
  }

  liveSecret(name: ObjectName): Secret | undefined {
    return this.secrets.get(name);
  }

  referencedSecret(name: ObjectName): Secret | undefined {
    return this.secrets.get(name);
  }

  configMap(name: ObjectName): ConfigMap | undefined {
    return this.configMaps.get(name);
  }

  configMapsIn(namespace: string, role: string): ConfigMap[] {
    return this.configMaps
      .list()
      .filter(({ metadata }) => metadata.namespace === namespace && metadata.labels?.[Label.role] === role);
  }

  /** Every namespace exists, with the label that the API server gives it. */
  namespaceLabels(namespace: string): Record<string, string> {
    return { ...this.namespaces.get(namespace), 'kubernetes.io/metadata.name': namespace };
  }

  visibility(): Visibility {
    return 'visible';
  }

  refusedWrite(_target: WriteTarget): Verdict | undefined {
    return undefined;
  }

  submittedRevocations(account: string): Revocation[] {
    return [...(this.revocations.get(account)?.values() ?? [])];
  }

  /** Plans run one at a time, so no write is ever under way. */
  reservation(): undefined {
    return undefined;
  }

  unrecordedUpTo(): number {
    return Math.floor(this.startedAt);
  }
}
