// The World of one reconcile. Decisions are synchronous, so one that needs a read from the API server is interrupted
// by `Unread`, and made again once the answer is there.
import type { NatsAccount } from '../api/account.ts';
import type { NatsIdentityProvider } from '../api/identity-provider.ts';
import { Label } from '../api/names.ts';
import { type ConfigMap, type ObjectName, type Secret, keyOf } from '../api/objects.ts';
import type { NatsOperator } from '../api/operator.ts';
import type { NatsAccountRule, NatsUserRule } from '../api/rules.ts';
import type { Revocation } from '../api/status.ts';
import type { NatsUser } from '../api/user.ts';
import type { AccountIndex, UserIndex } from '../issuance/indexes.ts';
import { summarize } from '../issuance/user/secret.ts';
import type { UserSecretSummary, World } from '../issuance/world.ts';
import * as kube from '../kube/resources.ts';
import type { Context } from './context.ts';
import { reduceSecret } from './reduce.ts';

class Unread {
  readonly read: () => Promise<unknown>;

  constructor(read: () => Promise<unknown>) {
    this.read = read;
  }
}

export class ClusterWorld implements World {
  readonly offline = false;
  readonly revokeAfter: number;
  readonly startedAt: number;
  readonly #context: Context;
  readonly #dependent: string;
  readonly #wake: () => void;
  readonly #live = new Map<string, Secret | undefined>();
  readonly #referenced = new Map<string, { secret: Secret | undefined } | undefined>();

  /** `wake` is called when a Secret that was read through `referencedSecret` changes. */
  constructor(context: Context, dependent = '', wake: () => void = () => {}) {
    this.#context = context;
    this.#dependent = dependent;
    this.#wake = wake;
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
        if (!(thrown instanceof Unread)) throw thrown;
        await thrown.read();
        continue;
      }
      return await act(decision);
    }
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

  operator({ namespace, name }: ObjectName): NatsOperator | undefined {
    return this.#context.caches.operators.get(namespace, name);
  }

  account({ namespace, name }: ObjectName): NatsAccount | undefined {
    return this.#context.caches.accounts.get(namespace, name);
  }

  user({ namespace, name }: ObjectName): NatsUser | undefined {
    return this.#context.caches.users.get(namespace, name);
  }

  userRule({ namespace, name }: ObjectName): NatsUserRule | undefined {
    return this.#context.caches.userRules.get(namespace, name);
  }

  accountRule({ namespace, name }: ObjectName): NatsAccountRule | undefined {
    return this.#context.caches.accountRules.get(namespace, name);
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
      if (secret) return secret;
    }
    return undefined;
  }

  userSecret(name: ObjectName): UserSecretSummary | undefined {
    if (!this.#live.has(keyOf(name))) return this.#context.caches.userSecrets.get(name.namespace, name.name);
    const secret = this.#live.get(keyOf(name));
    return secret && summarize(secret);
  }

  liveSecret(name: ObjectName): Secret | undefined {
    if (!this.#live.has(keyOf(name))) throw new Unread(() => this.readSecret(name));
    return this.#live.get(keyOf(name));
  }

  referencedSecret({ namespace, name }: ObjectName): Secret | undefined {
    const { references } = this.#context;
    const target = { namespace, name };
    const key = keyOf(target);
    const read = this.#referenced.get(key) ?? references.follow(target, this.#dependent, this.#wake);
    this.#referenced.set(key, read);
    if (read) return read.secret;
    throw new Unread(async () => this.#referenced.set(key, { secret: await references.read(target) }));
  }

  configMap({ namespace, name }: ObjectName): ConfigMap | undefined {
    return this.#context.caches.configMaps.get(namespace, name);
  }

  configMapsIn(namespace: string, role: string): ConfigMap[] {
    return this.#context.caches.configMaps
      .list(namespace)
      .filter(({ metadata }) => metadata.labels?.[Label.role] === role);
  }

  namespaceLabels(namespace: string): Record<string, string> | undefined {
    const { namespaceLabels } = this.#context;
    if (!namespaceLabels.loaded) throw new Unread(() => namespaceLabels.load());
    return namespaceLabels.get(namespace);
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
