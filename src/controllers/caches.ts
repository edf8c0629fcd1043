// The informers that the controllers read from.
import type { NatsAccount } from '../api/account.ts';
import type { NatsIdentityProvider } from '../api/identity-provider.ts';
import { ACCOUNT, ACCOUNT_RULE, IDENTITY_PROVIDER, OPERATOR, USER, USER_RULE } from '../api/kinds.ts';
import { Label, SecretType } from '../api/names.ts';
import { type ConfigMap, type Metadata, type Secret, keyOf } from '../api/objects.ts';
import type { NatsOperator } from '../api/operator.ts';
import type { NatsAccountRule, NatsUserRule } from '../api/rules.ts';
import { type AnyObject, findCondition } from '../api/status.ts';
import type { NatsUser } from '../api/user.ts';
import { ACCOUNT_INDEXES, PROVIDER_INDEXES, USER_INDEXES } from '../issuance/indexes.ts';
import { summarize } from '../issuance/user/secret.ts';
import type { UserSecretSummary } from '../issuance/world.ts';
import type { KubeClient } from '../kube/client.ts';
import { Informer, type InformerOptions } from '../kube/informer.ts';
import type { Logger } from '../kube/logger.ts';
import * as kube from '../kube/resources.ts';
import { type RawObject, reduceObject, reduceSecret, reduceUser, wholeMetadata } from './reduce.ts';
import { withSharedParts } from './shared-parts.ts';

export type ObjectCache<T extends AnyObject> = Informer<RawObject, T>;

/** Objects that wait for something which no reference of theirs leads to are found by their reason. */
function unreadyReason({ status }: AnyObject): string[] {
  const ready = findCondition(status, 'Ready');
  return ready?.status === 'False' ? [ready.reason] : [];
}

export class Caches {
  readonly operators: ObjectCache<NatsOperator>;
  readonly accounts: ObjectCache<NatsAccount>;
  readonly users: ObjectCache<NatsUser>;
  readonly userRules: ObjectCache<NatsUserRule>;
  readonly accountRules: ObjectCache<NatsAccountRule>;
  readonly providers: ObjectCache<NatsIdentityProvider>;
  /** By type. A Secret's type cannot be edited, and the Go operator's Secrets have no label to select by. */
  readonly secrets: ReadonlyMap<string, Informer<kube.Secret, Secret>>;
  readonly userSecrets: Informer<kube.Secret, UserSecretSummary>;
  readonly configMaps: Informer<kube.ConfigMap, ConfigMap>;
  readonly #all: Pick<Informer<never>, 'start' | 'stop' | 'whenSynced' | 'synced' | 'catchUp'>[] = [];

  constructor(client: KubeClient, namespaces: string[] | undefined, log: Logger) {
    const follow = <Raw extends kube.Identified, T extends kube.Identified>(
      options: InformerOptions<Raw, T>,
    ): Informer<Raw, T> => {
      const informer = new Informer(client, { ...options, namespaces, log });
      this.#all.push(informer);
      return informer;
    };
    const objects = <T extends AnyObject>(
      resource: kube.Resource,
      indexes: Record<string, (item: T) => string[]> = {},
    ): ObjectCache<T> => follow({ resource, reduce: reduceObject<T>, indexes: { ...indexes, unready: unreadyReason } });

    this.operators = objects(OPERATOR);
    this.accounts = objects(ACCOUNT, ACCOUNT_INDEXES);
    this.userRules = objects(USER_RULE);
    this.accountRules = objects(ACCOUNT_RULE);
    this.providers = objects<NatsIdentityProvider>(IDENTITY_PROVIDER, PROVIDER_INDEXES);
    this.users = follow({
      resource: USER,
      reduce: withSharedParts(reduceUser),
      indexes: {
        ...USER_INDEXES,
        unready: unreadyReason,
        secretName: ({ metadata, spec }) => (spec.secretName ? [keyOf({ ...metadata, name: spec.secretName })] : []),
      },
    });
    const { user, ...keyringTypes } = SecretType;
    this.secrets = new Map(
      Object.values(keyringTypes).map((type) => [
        type,
        follow({ resource: kube.SECRET, fieldSelector: `type=${type}`, reduce: reduceSecret }),
      ]),
    );
    this.userSecrets = follow({
      resource: kube.SECRET,
      fieldSelector: `type=${user}`,
      reduce: withSharedParts((raw: kube.Secret) => summarize(reduceSecret(raw))),
    });
    this.configMaps = follow({
      resource: kube.CONFIG_MAP,
      labelSelector: Label.role,
      reduce: ({ metadata, data = {} }: kube.ConfigMap) => ({ metadata: wholeMetadata(metadata), data }),
    });
  }

  get synced(): boolean {
    return this.#all.every((informer) => informer.synced);
  }

  async start(): Promise<void> {
    for (const informer of this.#all) informer.start();
    await Promise.all(this.#all.map((informer) => informer.whenSynced()));
  }

  /**
   * For a new leader, whose watches may not have brought the last one's writes yet. To an old account, a revocation
   * under a newer key would look needless. Users and their Secrets are many, and a stale one only draws a conflict.
   */
  async catchUp(): Promise<void> {
    const few = this.#all.filter((informer) => informer !== this.users && informer !== this.userSecrets);
    await Promise.all(few.map((informer) => informer.catchUp()));
  }

  stop(): void {
    for (const informer of this.#all) informer.stop();
  }

  /** Takes in a Secret that was just written or read. */
  observeSecret(raw: kube.Secret): void {
    if (raw.type === SecretType.user) this.userSecrets.observe(raw);
    else this.secrets.get(raw.type ?? '')?.observe(raw);
  }

  forgetSecret({ namespace, name, uid }: Metadata): void {
    for (const cache of [this.userSecrets, ...this.secrets.values()]) {
      if (cache.get(namespace, name)?.metadata.uid === uid) cache.forget(namespace, name, uid);
    }
  }

  objectsOf({ kind }: kube.Resource): ObjectCache<AnyObject> {
    const caches: Record<string, unknown> = {
      [OPERATOR.kind]: this.operators,
      [ACCOUNT.kind]: this.accounts,
      [USER.kind]: this.users,
      [USER_RULE.kind]: this.userRules,
      [ACCOUNT_RULE.kind]: this.accountRules,
      [IDENTITY_PROVIDER.kind]: this.providers,
    };
    return caches[kind] as ObjectCache<AnyObject>;
  }
}
