// The informers that the controllers read from.
import type { NatsAccount } from '../../api/account.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { ACCOUNT, ACCOUNT_RULE, IDENTITY_PROVIDER, type Kind, OPERATOR, USER, USER_RULE } from '../../api/kinds.ts';
import { Label, SecretType } from '../../api/names.ts';
import type { ConfigMap, Metadata, Secret } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import type { NatsAccountRule, NatsUserRule } from '../../api/rules.ts';
import { type AnyObject, findCondition } from '../../api/status.ts';
import type { NatsUser } from '../../api/user.ts';
import { same } from '../../common/equality.ts';
import { keyOf } from '../../common/object-key.ts';
import { ACCOUNT_INDEXES, PROVIDER_INDEXES, USER_INDEXES } from '../../issuance/views/indexes.ts';
import { summarize } from '../../issuance/views/user-secret.ts';
import type { UserSecretSummary, Visibility } from '../../issuance/world.ts';
import type { KubeClient } from '../../kube/client.ts';
import { Informer, type InformerOptions } from '../../kube/informer.ts';
import type { Logger } from '../../kube/logger.ts';
import * as kube from '../../kube/resources.ts';
import { abridgeConfigMap, abridgeObject, abridgeSecret, abridgeSummary } from './abridge.ts';
import { on } from './change.ts';
import { KnownOperators } from './known-operators.ts';
import { type RawObject, reduceSecret, wholeMetadata, wholeObject } from './reduce.ts';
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
  readonly knownOperators = new KnownOperators();
  readonly #all: Informer<never, kube.Identified>[] = [];
  readonly #client: KubeClient;
  readonly #namespaces: string[] | undefined;

  constructor(client: KubeClient, namespaces: string[] | undefined, log: Logger) {
    this.#client = client;
    this.#namespaces = namespaces?.length ? namespaces : undefined;
    const follow = <Raw extends kube.Identified, T extends kube.Identified>(
      options: InformerOptions<Raw, T>,
    ): Informer<Raw, T> => {
      const informer = new Informer(client, { ...options, namespaces, log });
      this.#all.push(informer as unknown as Informer<never, kube.Identified>);
      return informer;
    };
    const objects = <T extends AnyObject>(
      resource: Kind,
      indexes: Record<string, (item: T) => string[]> = {},
    ): ObjectCache<T> =>
      follow({
        resource,
        reduce: (raw) => this.#reduceObject<T>(resource, raw),
        indexes: { ...indexes, unready: unreadyReason },
      });

    this.operators = objects(OPERATOR);
    this.accounts = objects(ACCOUNT, ACCOUNT_INDEXES);
    this.userRules = objects(USER_RULE);
    this.accountRules = objects(ACCOUNT_RULE);
    this.providers = objects<NatsIdentityProvider>(IDENTITY_PROVIDER, PROVIDER_INDEXES);
    this.users = follow({
      resource: USER,
      reduce: withSharedParts((raw: RawObject) => this.#reduceObject<NatsUser>(USER, raw)),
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
        follow({
          resource: kube.SECRET,
          fieldSelector: `type=${type}`,
          reduce: (raw: kube.Secret) => this.#reduceKeyring(raw),
        }),
      ]),
    );
    this.userSecrets = follow({
      resource: kube.SECRET,
      fieldSelector: `type=${user}`,
      reduce: withSharedParts((raw: kube.Secret) => abridgeSummary(summarize(reduceSecret(raw)))),
    });
    this.configMaps = follow({
      resource: kube.CONFIG_MAP,
      labelSelector: Label.role,
      reduce: (raw: kube.ConfigMap) => this.#reduceConfigMap(raw),
    });

    const known = this.knownOperators;
    on(this.operators, ({ object }) => known.note(object.metadata));
    on(this.accounts, ({ object: { status } }) => status.operator && known.note(status.operator));
    on(this.secrets.get(SecretType.operator), (change) => known.noteSecret(change));
  }

  #reduceObject<T extends AnyObject>(kind: Kind, raw: RawObject): T {
    const object = wholeObject<T>(kind, raw);
    const trusted =
      kind === OPERATOR || kind === IDENTITY_PROVIDER || this.knownOperators.hasNamespace(raw.metadata.namespace);
    return trusted ? object : abridgeObject(object, kind);
  }

  #reduceKeyring(raw: kube.Secret): Secret {
    const secret = reduceSecret(raw);
    const { namespace, name } = secret.metadata;
    if (this.knownOperators.hasNamespace(namespace)) return secret;
    return abridgeSecret(
      secret,
      secret.type === SecretType.account && Boolean(this.accounts.get(namespace, name)?.status.jwt),
    );
  }

  #reduceConfigMap({ metadata, data = {} }: kube.ConfigMap): ConfigMap {
    const configMap = { metadata: wholeMetadata(metadata), data };
    return this.knownOperators.hasNamespace(metadata.namespace) ? configMap : abridgeConfigMap(configMap);
  }

  get synced(): boolean {
    return this.#all.every((informer) => informer.synced);
  }

  async start(): Promise<void> {
    // How much is kept of an object depends on the operators, and of a Secret on the accounts too.
    for (const stage of [[this.operators], [this.accounts], this.#all]) {
      for (const informer of stage) informer.start();
      await Promise.all(stage.map((informer) => informer.whenSynced()));
    }
  }

  visibility(namespace: string): Visibility {
    if (this.#namespaces && !this.#namespaces.includes(namespace)) return 'unwatched';
    return this.users.isListed(namespace) && this.accounts.isListed(namespace) ? 'visible' : 'refused';
  }

  /** The Secrets and ConfigMaps that were cut down before the namespace was known to be an operator's. */
  abridgedIn(namespace: string): { secrets: Secret[]; configMaps: ConfigMap[] } {
    if (!this.knownOperators.hasNamespace(namespace)) return { secrets: [], configMaps: [] };
    return {
      secrets: [...this.secrets.values()].flatMap((cache) => cache.list(namespace)).filter((each) => each.abridged),
      configMaps: this.configMaps.list(namespace).filter((each) => each.abridged),
    };
  }

  async readAbridged(namespace: string): Promise<void> {
    const { secrets, configMaps } = this.abridgedIn(namespace);
    for (const { metadata } of secrets) {
      const raw = await this.#client.get<kube.Secret>(kube.SECRET, namespace, metadata.name);
      if (raw) this.observeSecret(raw);
      else this.forgetSecret(metadata);
    }
    for (const {
      metadata: { name, uid },
    } of configMaps) {
      const raw = await this.#client.get<kube.ConfigMap>(kube.CONFIG_MAP, namespace, name);
      if (!raw) this.configMaps.forget(namespace, name, uid);
      else if (this.configMaps.observe(raw).abridged) this.configMaps.replace(this.#reduceConfigMap(raw));
    }
  }

  /** For a namespace that is deleted, and whose watches can no longer say so. */
  forgetNamespace(namespace: string): void {
    for (const informer of this.#all) {
      for (const { metadata } of informer.list(namespace)) informer.forget(namespace, metadata.name, metadata.uid);
    }
  }

  /**
   * For a new leader, whose watches may not have brought the last one's writes yet. To an old account, a revocation
   * under a newer key would look needless. Users and their Secrets are many, and a stale one only draws a conflict.
   */
  async catchUp(): Promise<void> {
    const many: unknown[] = [this.users, this.userSecrets];
    const few = this.#all.filter((informer) => !many.includes(informer));
    await Promise.all(few.map((informer) => informer.catchUp()));
  }

  stop(): void {
    for (const informer of this.#all) informer.stop();
  }

  /** Takes in a Secret that was just written or read. */
  observeSecret(raw: kube.Secret): void {
    if (raw.type === SecretType.user) return void this.userSecrets.observe(raw);
    const cache = this.secrets.get(raw.type ?? '');
    const stored = cache?.observe(raw);
    // Its account may have been signed since it was cut down.
    const fuller = stored?.abridged ? this.#reduceKeyring(raw) : undefined;
    if (fuller && !same(fuller, stored)) cache?.replace(fuller);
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
