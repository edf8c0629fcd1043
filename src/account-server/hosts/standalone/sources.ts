// What the account server reads from Kubernetes when it runs alone. Secrets are not among it.
import { ACCOUNT_RECORD_SELECTOR, type AccountRecord, readAccountRecord } from '../../../api/account-record.ts';
import type { AccountStatus } from '../../../api/account.ts';
import { ACCOUNT, OPERATOR } from '../../../api/kinds.ts';
import { Annotation } from '../../../api/names.ts';
import { type Metadata, jsonBytes } from '../../../api/objects.ts';
import type { OperatorStatus } from '../../../api/operator.ts';
import { TOMBSTONE_SELECTOR, type Tombstone, readTombstone, tombstoneName } from '../../../api/tombstone.ts';
import { keyOf } from '../../../common/object-key.ts';
import { digest } from '../../../issuance/compare.ts';
import type { KubeClient } from '../../../kube/client.ts';
import { isForbidden } from '../../../kube/errors.ts';
import { Informer } from '../../../kube/informer.ts';
import type { Logger } from '../../../kube/logger.ts';
import { CONFIG_MAP, type Identified } from '../../../kube/resources.ts';
import type { FedAccount } from '../feed.ts';
import { type KeyHolder, isTombstoneCurrent, keyHolder } from '../tombstone-check.ts';

type Identity = Pick<Metadata, 'namespace' | 'name' | 'uid' | 'resourceVersion' | 'deletionTimestamp'>;

/** Of an account's status, the cache keeps only these. */
const STATUS_FIELDS = [
  'jwt',
  'publicKey',
  'operator',
  'lineage',
  'delivery',
  'streams',
  'serverJwt',
  'retiringKeys',
  'unrecordedCredentials',
] as const;

export interface CachedAccount extends FedAccount {
  metadata: Identity & FedAccount['metadata'];
  status?: Pick<AccountStatus, (typeof STATUS_FIELDS)[number]>;
}

export interface CachedOperator {
  metadata: Identity;
  status?: Pick<OperatorStatus, 'publicKey' | 'systemAccount' | 'accountServer'>;
}

const LARGEST_UNKNOWN_CONFIG_MAP = 12 * 1024;

interface RawConfigMap {
  metadata: Identity;
  data?: Record<string, string>;
}

export interface TombstoneView {
  metadata: Identity;
  tombstone: Tombstone | undefined;
}

export interface RecordView {
  metadata: Identity;
  record: AccountRecord | undefined;
}

export class Sources {
  readonly accounts: Informer<CachedAccount>;
  readonly operators: Informer<CachedOperator>;
  readonly tombstones: Informer<RawConfigMap, TombstoneView>;
  /** Only those that hold a JWT have their `record`. */
  readonly records: Informer<RawConfigMap, RecordView>;
  readonly #client: KubeClient;
  /** The identities of operators by `namespace/name`. One that is deleted stays, since its accounts may go after it. */
  readonly #operatorKeys = new Map<string, string>();
  readonly #namespace: string | undefined;
  readonly #log: Logger;
  #lastList: Promise<unknown> = Promise.resolve();
  #nextList: Promise<Map<string, KeyHolder[]>> | undefined;

  /** Without a namespace it reads all of them. */
  constructor(client: KubeClient, namespace: string | undefined, log: Logger) {
    this.#client = client;
    this.#namespace = namespace;
    this.#log = log;
    const namespaces = namespace ? [namespace] : [];
    this.accounts = new Informer(client, {
      resource: ACCOUNT,
      namespaces,
      log,
      indexes: {
        uid: ({ metadata }) => [metadata.uid],
        publicKey: ({ status }) => (status?.publicKey ? [status.publicKey] : []),
      },
      reduce: ({ metadata, spec, status = {} }) => ({
        metadata: { ...identityOf(metadata), annotations: reconcileRequestIn(metadata) },
        spec: { deletionPolicy: spec?.deletionPolicy },
        status: Object.fromEntries(STATUS_FIELDS.map((field) => [field, status[field]])),
      }),
    });
    this.operators = new Informer<CachedOperator>(client, {
      resource: OPERATOR,
      namespaces,
      reduce: ({ metadata, status: { publicKey, systemAccount, accountServer } = {} }) => ({
        metadata: identityOf(metadata),
        status: { publicKey, systemAccount, accountServer },
      }),
    });
    this.tombstones = new Informer(client, {
      resource: CONFIG_MAP,
      namespaces,
      labelSelector: TOMBSTONE_SELECTOR,
      indexes: { account: ({ tombstone }) => (tombstone ? [tombstone.account] : []) },
      reduce: (raw) => ({
        metadata: identityOf(raw.metadata),
        tombstone: this.#mayBeOurs(raw) ? tombstoneIn(raw) : undefined,
      }),
    });
    this.records = new Informer(client, {
      resource: CONFIG_MAP,
      namespaces,
      labelSelector: ACCOUNT_RECORD_SELECTOR,
      reduce: (raw) => ({
        metadata: identityOf(raw.metadata),
        record: raw.data?.jwt && this.#mayBeOurs(raw) ? readAccountRecord(raw) : undefined,
      }),
    });
    this.accounts.onChange((_, after) => {
      const signer = after?.status?.operator;
      if (signer && !this.operators.get(signer.namespace, signer.name))
        this.#operatorKeys.set(keyOf(signer), signer.publicKey);
    });
    this.operators.onChange((_, after) => {
      if (after?.status?.publicKey) this.#operatorKeys.set(keyOf(after.metadata), after.status.publicKey);
    });
  }

  /** A tenant's large ConfigMap is not worth its memory. A small one is kept, since its operator may be restored next. */
  #mayBeOurs({ metadata: { namespace }, data }: RawConfigMap): boolean {
    const known = this.#operatorKeys.has(keyOf({ namespace, name: data?.operator ?? '' }));
    return Boolean(this.#namespace) || known || jsonBytes(data) <= LARGEST_UNKNOWN_CONFIG_MAP;
  }

  /** Across namespaces, any tenant can make a ConfigMap: only one beside the servers' own NatsOperator counts. */
  isBesideOperator({ namespace }: Identity, operator: string, operatorKey: string | undefined): boolean {
    return (
      Boolean(this.#namespace) ||
      (operatorKey !== undefined && this.#operatorKeys.get(keyOf({ namespace, name: operator })) === operatorKey)
    );
  }

  /** Resolves when the accounts have been listed, and the rest has been listed or refused. */
  async start(): Promise<void> {
    this.accounts.start();
    await Promise.all([
      this.accounts.whenSynced(),
      this.#startOptional(this.operators, 'natsoperators', 'so their status will not show the servers'),
    ]);
    await Promise.all([
      this.#startOptional(this.tombstones, 'configmaps', 'so deleted accounts are not removed from the servers'),
      this.#startOptional(this.records, 'configmaps'),
    ]);
  }

  stop(): void {
    for (const informer of [this.accounts, this.operators, this.tombstones, this.records]) informer.stop();
  }

  tombstoneOf(account: string, operatorKey: string | undefined): TombstoneView | undefined {
    return this.tombstones
      .byIndex('account', account)
      .find(({ metadata, tombstone }) => this.isBesideOperator(metadata, tombstone!.operator, operatorKey));
  }

  async readLive(uid: string): Promise<string | undefined> {
    const [cached] = this.accounts.byIndex('uid', uid);
    const live =
      cached && (await this.#client.get<CachedAccount>(ACCOUNT, cached.metadata.namespace, cached.metadata.name));
    return live?.metadata.uid === uid ? live.status?.jwt : undefined;
  }

  /** Asks the API server whether a tombstone is unchanged, and whether no account has come back under its key. */
  async isCurrent({ namespace, name }: Identity, tombstone: Tombstone): Promise<boolean> {
    const raw = await this.#client.get<RawConfigMap>(CONFIG_MAP, namespace, name);
    return isTombstoneCurrent(
      tombstone,
      raw && tombstoneIn(raw),
      (await this.#listHolders()).get(tombstone.account) ?? [],
    );
  }

  /** By account key. Callers share one list, but never one that began before they asked. */
  #listHolders(): Promise<Map<string, KeyHolder[]>> {
    this.#nextList ??= this.#lastList.then(async () => {
      this.#nextList = undefined;
      const holders = new Map<string, KeyHolder[]>();
      for await (const { items } of this.#client.pages<CachedAccount>(ACCOUNT, { namespace: this.#namespace })) {
        for (const holder of items.map(keyHolder))
          holders.set(holder.account, [...(holders.get(holder.account) ?? []), holder]);
      }
      return holders;
    });
    this.#lastList = this.#nextList.catch(() => undefined);
    return this.#nextList;
  }

  #startOptional<Raw extends Identified, T extends Identified>(
    informer: Informer<Raw, T>,
    resource: string,
    /** Left out where another informer of the same resource says it. */
    consequence?: string,
  ): Promise<void> {
    let said: string | undefined;
    return new Promise((resolve) => {
      informer.onError((error) => {
        const complaint = isForbidden(error)
          ? `may not read ${resource}, ${consequence}; allow get, list and watch on them`
          : `cannot watch ${resource}, retrying: ${error.message}`;
        if (complaint !== said && consequence) this.#log.warn({}, complaint);
        said = complaint;
        if (isForbidden(error)) resolve();
      });
      void informer.whenSynced().then(resolve);
      informer.start();
    });
  }
}

/** Only its changes matter, and a tenant can make it long. */
function reconcileRequestIn({ annotations }: Pick<Metadata, 'annotations'>): Metadata['annotations'] {
  const request = annotations?.[Annotation.reconcile];
  return request === undefined ? undefined : { [Annotation.reconcile]: digest(request) };
}

function identityOf({ namespace, name, uid, resourceVersion, deletionTimestamp }: Identity): Identity {
  return { namespace, name, uid, resourceVersion, deletionTimestamp };
}

function tombstoneIn({ metadata, data = {} }: RawConfigMap): Tombstone | undefined {
  const tombstone = readTombstone({ data });
  return tombstone && metadata.name === tombstoneName(tombstone.account) ? tombstone : undefined;
}
