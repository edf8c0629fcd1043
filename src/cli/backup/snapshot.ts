// What a backup holds, and reading the same from a cluster.
import type { NatsAccount } from '../../api/account.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { KINDS } from '../../api/kinds.ts';
import { SecretType } from '../../api/names.ts';
import type { ConfigMap, Metadata, ObjectName, Secret } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { TOMBSTONE_SELECTOR } from '../../api/tombstone.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { unique } from '../../issuance/compare.ts';
import { CONFIG_MAP, NAMESPACE, SECRET } from '../../kube/resources.ts';
import { type Cluster, complete } from '../cluster.ts';
import { inParallel } from '../parallel.ts';
import { type Owned, appliedAnnotations, withoutStatus } from './ownership.ts';

export interface SavedObject {
  apiVersion: string;
  kind: string;
  metadata: Metadata;
  spec: { suspend?: boolean };
  /** Only operators, accounts and users have these. */
  status: { publicKey?: string; jwt?: string };
}

export interface Snapshot {
  createdAt: string;
  /** Labels by namespace. */
  namespaces: Record<string, Record<string, string>>;
  /** Which tool applies each namespace. Older backups lack this. */
  namespaceOwners?: Record<string, Owned>;
  objects: SavedObject[];
  secrets: Secret[];
  tombstones: ConfigMap[];
}

interface ByKind {
  NatsOperator: NatsOperator;
  NatsAccount: NatsAccount;
  NatsUser: NatsUser;
  NatsIdentityProvider: NatsIdentityProvider;
}

/** A snapshot with look-ups by name. */
export class Contents {
  readonly snapshot: Snapshot;
  readonly #objects: Map<string, SavedObject>;
  readonly #secrets: Map<string, Secret>;

  constructor(snapshot: Snapshot) {
    this.snapshot = snapshot;
    this.#objects = new Map(snapshot.objects.map((object) => [labelOf(object), object]));
    this.#secrets = new Map(snapshot.secrets.map((secret) => [keyOf(secret.metadata), secret]));
  }

  all<K extends keyof ByKind>(kind: K): (ByKind[K] & SavedObject)[] {
    return this.snapshot.objects.filter((object) => object.kind === kind) as (ByKind[K] & SavedObject)[];
  }

  find<K extends keyof ByKind>(kind: K, name: ObjectName): (ByKind[K] & SavedObject) | undefined {
    return this.#objects.get(`${kind} ${keyOf(name)}`) as (ByKind[K] & SavedObject) | undefined;
  }

  twinOf<T extends SavedObject>(object: T): T | undefined {
    return this.#objects.get(labelOf(object)) as T | undefined;
  }

  secret(name: ObjectName): Secret | undefined {
    return this.#secrets.get(keyOf(name));
  }
}

export const labelOf = ({ kind, metadata }: Pick<SavedObject, 'kind' | 'metadata'>): string =>
  `${kind} ${keyOf(metadata)}`;

/** Every field that names a Secret ends in `secretRef`, and none reaches out of its namespace. */
export function referencedSecrets({ metadata: { namespace }, spec }: SavedObject): ObjectName[] {
  const namesIn = (value: unknown): string[] =>
    Object.entries(typeof value === 'object' && value !== null ? value : {}).flatMap(([field, member]) => {
      const name = /secretRef$/i.test(field) ? (member as { name?: unknown } | null)?.name : undefined;
      return typeof name === 'string' ? [name] : namesIn(member);
    });
  return namesIn(spec).map((name) => ({ namespace, name }));
}

export const isOurSecret = ({ type }: Secret): boolean => Object.values<string>(SecretType).includes(type);

function withoutManagedFields<T extends { metadata: object }>(object: T): T {
  return { ...object, metadata: { ...object.metadata, managedFields: undefined } };
}

function withoutStatusManagers<T extends { metadata: Owned }>(object: T): T {
  return { ...object, metadata: { ...object.metadata, managedFields: withoutStatus(object.metadata.managedFields) } };
}

/**
 * Objects are read before Secrets. The operator writes them the other way round, so a Secret here is never behind
 * its object. Without `namespaces`, the whole cluster is read.
 */
export async function readSnapshot(
  cluster: Cluster,
  namespaces?: string[],
  moreSecrets: ObjectName[] = [],
): Promise<Snapshot> {
  const createdAt = new Date().toISOString();
  const everywhere = async <T>(list: (namespace: string | undefined) => Promise<T[]>): Promise<T[]> =>
    (await inParallel('Reading', namespaces ?? [undefined], list)).flat();
  const objects: SavedObject[] = [];
  for (const kind of KINDS)
    objects.push(...(await everywhere((namespace) => cluster.list<SavedObject>(kind, namespace))));
  const tombstones = await everywhere((namespace) =>
    cluster.list<ConfigMap>(CONFIG_MAP, namespace, TOMBSTONE_SELECTOR),
  );

  const secrets: Secret[] = [];
  for (const type of Object.values(SecretType)) {
    const ofType = await everywhere((namespace) =>
      cluster.client.list<Secret>(SECRET, { namespace, fieldSelector: `type=${type}` }),
    );
    secrets.push(...ofType.map((secret) => complete(SECRET, secret)));
  }
  const wanted = new Set([...objects.flatMap(referencedSecrets), ...moreSecrets].map(keyOf));
  for (const { metadata } of secrets) wanted.delete(keyOf(metadata));
  if (wanted.size > 0) {
    const listed = await everywhere((namespace) =>
      cluster.client.list<Secret>(SECRET, { namespace, metadataOnly: true }),
    );
    const named = listed.filter(({ metadata }) => wanted.has(keyOf(metadata)));
    const read = await inParallel('Reading Secrets', named, ({ metadata }) => cluster.get<Secret>(SECRET, metadata));
    secrets.push(...read.filter((secret) => secret !== undefined));
  }

  const labels: Snapshot['namespaces'] = {};
  const namespaceOwners: Record<string, Owned> = {};
  const used = namespaces ?? unique([...objects, ...secrets, ...tombstones].map(({ metadata }) => metadata.namespace));
  await inParallel('Reading namespaces', used, async (name) => {
    const namespace = await cluster.peek<{ metadata: Owned }>(NAMESPACE, { namespace: '', name });
    if (!namespace) return;
    const { metadata } = namespace;
    labels[name] = metadata.labels ?? {};
    // Its other annotations may hold what is this cluster's alone, such as a range of user ids.
    namespaceOwners[name] = {
      annotations: appliedAnnotations(metadata),
      managedFields: withoutStatus(metadata.managedFields),
    };
  });
  return {
    createdAt,
    namespaces: labels,
    namespaceOwners,
    objects: objects.map(withoutStatusManagers),
    secrets: secrets.map((secret) => (isOurSecret(secret) ? withoutManagedFields(secret) : secret)),
    tombstones: tombstones.map(withoutManagedFields),
  };
}
