// The World of one reconcile. Decisions are synchronous, so one that needs a read from the API server is interrupted
// by `NeedsRead`, and made again once the answer is there.
import type { NatsAccount } from '../../api/account.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { ACCOUNT_RULE, type Kind, USER, USER_RULE } from '../../api/kinds.ts';
import { Label } from '../../api/names.ts';
import type { ConfigMap, ObjectName, Secret } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import type { NatsAccountRule, NatsUserRule } from '../../api/rules.ts';
import type { AnyObject, Revocation } from '../../api/status.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { Verdict, attempt } from '../../issuance/verdict.ts';
import { summarize } from '../../issuance/views/user-secret.ts';
import type {
  AccountIndex,
  UserIndex,
  UserSecretSummary,
  Visibility,
  World,
  WriteTarget,
} from '../../issuance/world.ts';
import { isForbidden } from '../../kube/errors.ts';
import * as kube from '../../kube/resources.ts';
import type { Context } from '../context.ts';
import { type RawObject, reduceSecret, wholeObject } from './reduce.ts';
import { hasEnded } from './refusing-namespaces.ts';

/** It must not extend `Error`, or `attempt` would take it for a programming error and go on without the read. */
class NeedsRead {
  readonly read: () => Promise<unknown>;

  constructor(read: () => Promise<unknown>) {
    this.read = read;
  }
}

export interface WorldOptions {
  /** Names this decision among those that depend on referenced Secrets. */
  dependent?: string;
  /** Called when a Secret that was read through `referencedSecret` changes. */
  wake?: () => void;
  /** Decide without what cannot be read, whatever the error. A refusal is never waited out. */
  despiteFailedReads?: boolean;
  /** For callers that cannot wait for a read: large rules are then given as the cache has them. */
  cachedOnly?: boolean;
}

export class ClusterWorld implements World {
  readonly offline = false;
  readonly revokeAfter: number;
  readonly startedAt: number;
  /** The first read that failed. The decision was made without it, so the run has to be tried again. */
  failedRead: Error | undefined;
  readonly #context: Context;
  readonly #options: WorldOptions;
  readonly #dependent: string;
  readonly #wake: () => void;
  readonly #live = new Map<string, Secret | undefined>();
  readonly #referenced = new Map<string, { secret: Secret | undefined } | undefined>();
  /** The answers to this run's other reads, and why a read has none. */
  readonly #answers = new Map<string, unknown>();
  readonly #unreadable = new Map<string, Verdict>();
  readonly #refusedWrites = new Map<WriteTarget, Verdict>();

  constructor(context: Context, options: WorldOptions = {}) {
    this.#context = context;
    this.#options = options;
    this.#dependent = options.dependent ?? '';
    this.#wake = options.wake ?? (() => {});
    this.revokeAfter = context.revokeAfter;
    this.startedAt = context.startedAt;
  }

  /** Runs `decide` until it has everything that it asks for. `act` follows with no other work in between. */
  async decide<T, Result>(decide: () => T, act: (decision: T) => Result): Promise<Awaited<Result>> {
    for (;;) {
      let decision: T;
      try {
        decision = decide();
      } catch (thrown) {
        if (!(thrown instanceof NeedsRead)) throw thrown;
        await thrown.read();
        continue;
      }
      return await act(decision);
    }
  }

  /** Interrupts the decision for a read, unless that has already failed. */
  #interrupt(what: string, read: () => Promise<unknown>): never {
    throw (
      this.#unreadable.get(what) ??
      new NeedsRead(() =>
        read().catch((error: Error) => {
          if (!isForbidden(error) && !this.#options.despiteFailedReads) throw error;
          this.failedRead ??= error;
          this.#unreadable.set(what, new Verdict('ReadRefused', `${what} cannot be read: ${error.message}`));
        }),
      )
    );
  }

  #readOnce<T>(what: string, read: () => Promise<T>): T {
    if (!this.#answers.has(what)) this.#interrupt(what, async () => this.#answers.set(what, await read()));
    return this.#answers.get(what) as T;
  }

  #liveObject<T extends AnyObject>(kind: Kind, { namespace, name }: ObjectName): T | undefined {
    return this.#readOnce(`${kind.kind} ${keyOf({ namespace, name })}`, async () => {
      const raw = await this.#context.client.get<RawObject>(kind, namespace, name);
      return raw && wholeObject<T>(kind, raw);
    });
  }

  /** The cached object, with what the cache has left out of it. */
  whole<T extends AnyObject>(kind: Kind, cached: T | undefined): T | undefined {
    return cached?.abridged && !this.#options.cachedOnly ? this.#liveObject<T>(kind, cached.metadata) : cached;
  }

  /** Has the next decision do without such writes. False if it already does. */
  refuseWrite(target: WriteTarget, verdict: Verdict): boolean {
    if (this.#refusedWrites.has(target)) return false;
    this.#refusedWrites.set(target, verdict);
    // Some writes of the last decision may have succeeded.
    this.#answers.clear();
    this.#live.clear();
    return true;
  }

  refusedWrite(target: WriteTarget): Verdict | undefined {
    return this.#refusedWrites.get(target);
  }

  get lacksWrites(): boolean {
    return this.#refusedWrites.size > 0;
  }

  /** Stops following the Secrets that this run did not ask for. */
  finish(): void {
    this.#context.references.keepOnly(this.#dependent, this.#referenced);
  }

  async readSecret(name: ObjectName): Promise<void> {
    const { client, caches } = this.#context;
    const cached = this.secret(name) ?? caches.userSecrets.get(name.namespace, name.name);
    const raw = await client.get<kube.Secret>(kube.SECRET, name.namespace, name.name);
    if (cached && cached.metadata.uid !== raw?.metadata.uid) caches.forgetSecret(cached.metadata);
    if (raw) caches.observeSecret(raw);
    this.#live.set(keyOf(name), raw && reduceSecret(raw));
  }

  /** Has this object looked at again when a Secret that stands in its way changes or goes. */
  async followObstacles(): Promise<void> {
    for (const secret of this.#live.values()) {
      if (!secret) continue;
      const now = await this.decide(
        () => this.referencedSecret(secret.metadata),
        (found) => found,
      );
      if (now?.metadata.resourceVersion !== secret.metadata.resourceVersion) this.#wake();
    }
  }

  operators(): NatsOperator[] {
    return this.#context.caches.operators.list();
  }

  knownOperators(): ObjectName[] {
    return this.#context.caches.knownOperators.list();
  }

  operator({ namespace, name }: ObjectName): NatsOperator | undefined {
    return this.#context.caches.operators.get(namespace, name);
  }

  account({ namespace, name }: ObjectName): NatsAccount | undefined {
    return this.#context.caches.accounts.get(namespace, name);
  }

  user({ namespace, name }: ObjectName): NatsUser | undefined {
    return this.#context.caches.users.get(namespace, name);
  }

  liveUser(name: ObjectName): NatsUser | undefined {
    // A namespace that is visible without being listed has ended.
    const ended =
      this.#context.caches.visibility(name.namespace) !== 'visible' && this.visibility(name.namespace) === 'visible';
    return ended ? undefined : this.#liveObject(USER, name);
  }

  userRule({ namespace, name }: ObjectName): NatsUserRule | undefined {
    return this.whole(USER_RULE, this.#context.caches.userRules.get(namespace, name));
  }

  accountRule({ namespace, name }: ObjectName): NatsAccountRule | undefined {
    return this.whole(ACCOUNT_RULE, this.#context.caches.accountRules.get(namespace, name));
  }

  accountsBy(index: AccountIndex, value: string): NatsAccount[] {
    return this.#context.caches.accounts.byIndex(index, value);
  }

  usersBy(index: UserIndex, value: string): NatsUser[] {
    return this.#context.caches.users.byIndex(index, value);
  }

  providersOf(account: ObjectName): NatsIdentityProvider[] {
    return this.#context.caches.providers.byIndex('account', keyOf(account));
  }

  secret({ namespace, name }: ObjectName): Secret | undefined {
    for (const cache of this.#context.caches.secrets.values()) {
      const secret = cache.get(namespace, name);
      if (secret?.abridged) this.#requireWhole(namespace);
      if (secret) return secret;
    }
    return undefined;
  }

  secretsIn(namespace: string): Secret[] {
    this.#requireWhole(namespace);
    return [...this.#context.caches.secrets.values()].flatMap((cache) => cache.list(namespace));
  }

  deletedOperatorSecret(name: ObjectName): Secret | undefined {
    return this.#context.caches.knownOperators.deletedSecret(name);
  }

  userSecret(name: ObjectName): UserSecretSummary | undefined {
    if (!this.#live.has(keyOf(name))) return this.#context.caches.userSecrets.get(name.namespace, name.name);
    const secret = this.#live.get(keyOf(name));
    return secret && summarize(secret);
  }

  liveSecret(name: ObjectName): Secret | undefined {
    if (!this.#live.has(keyOf(name))) this.#interrupt(`Secret ${keyOf(name)}`, () => this.readSecret(name));
    return this.#live.get(keyOf(name));
  }

  referencedSecret({ namespace, name }: ObjectName): Secret | undefined {
    const { references } = this.#context;
    const target = { namespace, name };
    const key = keyOf(target);
    const read = this.#referenced.get(key) ?? references.follow(target, this.#dependent, this.#wake);
    this.#referenced.set(key, read);
    if (read) return read.secret;
    this.#interrupt(`Secret ${key}`, async () => this.#referenced.set(key, { secret: await references.read(target) }));
  }

  /** In a restore, an operator's Secrets and ConfigMaps arrive before the NatsOperator that shows them to be its own. */
  #requireWhole(namespace: string): void {
    const { caches } = this.#context;
    const { secrets, configMaps } = caches.abridgedIn(namespace);
    if (this.#options.cachedOnly || secrets.length + configMaps.length === 0) return;
    this.#readOnce(`Namespace ${namespace}'s large Secrets and ConfigMaps`, () => caches.readAbridged(namespace));
  }

  configMap({ namespace, name }: ObjectName): ConfigMap | undefined {
    const configMap = this.#context.caches.configMaps.get(namespace, name);
    if (configMap?.abridged) this.#requireWhole(namespace);
    return configMap;
  }

  configMapsIn(namespace: string, role: string): ConfigMap[] {
    this.#requireWhole(namespace);
    return this.#context.caches.configMaps
      .list(namespace)
      .filter(({ metadata }) => metadata.labels?.[Label.role] === role);
  }

  namespaceLabels(namespace: string): Record<string, string> | undefined {
    const { namespaceLabels } = this.#context;
    if (!namespaceLabels.loaded) throw new NeedsRead(() => namespaceLabels.load());
    return namespaceLabels.get(namespace);
  }

  visibility(namespace: string): Visibility {
    const { caches, client } = this.#context;
    const visibility = caches.visibility(namespace);
    if (visibility === 'visible') return visibility;
    const ended = attempt(() => this.#readOnce(`Namespace ${namespace}`, () => hasEnded(client, namespace)));
    return ended === true ? 'visible' : visibility;
  }

  submittedRevocations(account: string): Revocation[] {
    return this.#context.inbox.offered(account);
  }

  reservation(publicKey: string): string | undefined {
    return this.#context.reservations.get(publicKey);
  }

  unrecordedUpTo(uid: string): number {
    return Math.max(Math.floor(this.startedAt), this.#context.failedWrites.secondOf(uid));
  }
}
