// Writing a restore, in an order that is safe beside a running operator and after an interruption.
// Status cannot be created with its object, and an object's partners may not be there yet. So operators, accounts and
// users are created suspended and marked, get their status, and are let go only when all of them exist.
// Whatever may come from a manifest is marked too, until its fields are handed over.
import { ACCOUNT, KINDS, type Kind, OPERATOR, USER } from '../../api/kinds.ts';
import { API_VERSION, FINALIZER } from '../../api/names.ts';
import type { Metadata, OwnerReference, Secret } from '../../api/objects.ts';
import type { OperatorStatus } from '../../api/operator.ts';
import type { UserStatus } from '../../api/user.ts';
import { same } from '../../common/equality.ts';
import { readable } from '../../jwt/error.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { hasCode, isConflict } from '../../kube/errors.ts';
import { CONFIG_MAP, NAMESPACE, SECRET } from '../../kube/resources.ts';
import type { Cluster } from '../cluster.ts';
import { inParallel } from '../parallel.ts';
import {
  type NextManagers,
  type Owned,
  RESTORING,
  handOver,
  lastApplied,
  lastAppliedWith,
  nextManagersOf,
} from './ownership.ts';
import { type SavedObject, isOurSecret, labelOf } from './snapshot.ts';
import { type NamespaceStep, type RestorePlan, type Step, isRestoring, writes } from './steps.ts';

const SUSPENDABLE: Kind[] = [OPERATOR, ACCOUNT, USER];
const STATUS_TRIES = 10;

/** An owner reference from another cluster would have the garbage collector delete the object at once. */
function portable({ namespace, name, labels, annotations }: Metadata): Partial<Metadata> {
  return { namespace, name, labels, annotations };
}

const MARK = { [RESTORING]: 'true' };

/** The metadata of the patch that ends an object's restore. */
function finished(live: Owned, managers: NextManagers): object {
  return { annotations: { [RESTORING]: null }, managedFields: handOver(live, managers) };
}

type Status = Pick<UserStatus, 'jwt' | 'credential' | 'pendingRevocations'> & Pick<OperatorStatus, 'accountServer'>;

function issuedAt({ jwt, credential }: Status): number {
  return credential?.iat ?? (jwt ? readable(() => decodeUnverified(jwt))?.iat : undefined) ?? 0;
}

/** A running operator may have written status first, from the Secret. It never goes back to an older JWT. */
function mergeStatus(saved: Status, live: Status): Status {
  const pending = [...(saved.pendingRevocations ?? [])];
  pending.push(...(live.pendingRevocations ?? []).filter((entry) => !pending.some((each) => same(each, entry))));
  const merged = issuedAt(live) > issuedAt(saved) ? { ...saved, ...live } : { ...live, ...saved };
  const accountServer = live.accountServer?.servers ? live.accountServer : merged.accountServer;
  return { ...merged, accountServer, pendingRevocations: pending.length > 0 ? pending : undefined };
}

class Writer {
  /** Objects that the API server finds invalid. They hold up nothing else. */
  readonly refused: string[] = [];
  readonly #cluster: Cluster;
  readonly #fieldManager: string | undefined;
  readonly #uids = new Map<string, string>();
  readonly #marked: { wanted: SavedObject; live: Owned }[] = [];

  constructor(cluster: Cluster, { objects }: RestorePlan, fieldManager: string | undefined) {
    this.#fieldManager = fieldManager;
    this.#cluster = cluster;
    for (const { existing } of objects) if (existing) this.#uids.set(labelOf(existing), existing.metadata.uid);
  }

  async restore(kind: Kind, step: Step<SavedObject>): Promise<void> {
    let live: SavedObject;
    try {
      live = step.existing ?? (await this.#create(kind, step.wanted));
    } catch (error) {
      if (!hasCode(error, 400, 422)) throw error;
      this.refused.push(`${labelOf(step.wanted)}: ${(error as Error).message}`);
      return;
    }
    this.#uids.set(labelOf(step.wanted), live.metadata.uid);
    if (step.wanted.status.publicKey) await this.#writeStatus(kind, step.wanted, live);
    if (isRestoring(live)) this.#marked.push({ wanted: step.wanted, live: live.metadata });
  }

  async resume(kind: Kind): Promise<void> {
    const objects = this.#marked.filter(({ wanted }) => wanted.kind === kind.kind);
    await inParallel(`Resuming ${kind.kind}s`, objects, async ({ wanted: { metadata, spec }, live }) => {
      const patch = (body: object): Promise<unknown> =>
        this.#cluster.client.mergePatch(kind, metadata.namespace, metadata.name, body);
      const resumed = SUSPENDABLE.includes(kind) ? { suspend: spec.suspend ?? null } : undefined;
      // A field that changes in the same write as the managers would be ours again.
      if (spec.suspend === false) await patch({ spec: resumed });
      const managers = nextManagersOf(metadata, this.#fieldManager);
      await patch({
        metadata: { ...finished(live, managers), ownerReferences: this.#ownersOf(metadata) },
        spec: resumed,
      });
    });
  }

  /** Its owners among our kinds, under their new uids. */
  #ownersOf(metadata: Metadata): OwnerReference[] | undefined {
    const owners = (metadata.ownerReferences ?? []).flatMap((owner) => {
      const uid = this.#uids.get(labelOf({ kind: owner.kind, metadata: { ...metadata, name: owner.name } }));
      return uid && owner.apiVersion === API_VERSION ? [{ ...owner, uid }] : [];
    });
    return owners.length > 0 ? owners : undefined;
  }

  #create(kind: Kind, { metadata, spec }: SavedObject): Promise<SavedObject> {
    const suspend = SUSPENDABLE.includes(kind);
    const manifest = { apiVersion: kind.apiVersion, kind: kind.kind, metadata: portable(metadata), spec };
    const applied = lastApplied(nextManagersOf(metadata, this.#fieldManager), manifest);
    return this.#cluster.client.create<SavedObject>(kind, {
      metadata: {
        ...portable(metadata),
        annotations: { ...metadata.annotations, ...applied, ...MARK },
        finalizers: metadata.finalizers?.filter((name) => name === FINALIZER),
      },
      spec: suspend ? { ...spec, suspend } : spec,
    });
  }

  async #writeStatus(kind: Kind, wanted: SavedObject, first: SavedObject): Promise<void> {
    for (let live = first, tries = 1; ; tries++) {
      try {
        const status = mergeStatus(wanted.status, live.status ?? {});
        return void (await this.#cluster.client.update(kind, { ...live, status }, { subresource: 'status' }));
      } catch (error) {
        if (!isConflict(error) || tries === STATUS_TRIES) throw error;
        live = await this.#cluster.require<SavedObject>(kind, wanted.metadata);
      }
    }
  }
}

async function restoreNamespace({ client }: Cluster, step: NamespaceStep, fieldManager?: string): Promise<void> {
  const { name, wanted: labels, saved, existing } = step;
  const managers = nextManagersOf(saved, fieldManager, step.likelyManager);
  const manifest = { apiVersion: 'v1', kind: 'Namespace', metadata: { name, ...saved, managedFields: undefined } };
  const annotations = {
    ...saved.annotations,
    ...lastApplied(managers, manifest),
    ...step.annotations,
    ...lastAppliedWith(step, { labels, annotations: saved.annotations }),
    ...MARK,
  };
  const written = { metadata: { name, labels, annotations } };
  const live = await (existing
    ? client.mergePatch(NAMESPACE, undefined, name, written)
    : client.create(NAMESPACE, written));
  await client.mergePatch(NAMESPACE, undefined, name, { metadata: finished(live.metadata, managers) });
}

async function restoreSecret({ client }: Cluster, step: Step<Secret>, fieldManager?: string): Promise<void> {
  const { namespace, name, wanted, existing } = step;
  const metadata = portable(wanted.metadata);
  if (isOurSecret(wanted)) {
    await (existing ? client.update(SECRET, wanted) : client.create(SECRET, { ...wanted, metadata }));
    return;
  }
  const managers = nextManagersOf(wanted.metadata, fieldManager);
  // kubectl needs only the keys to remove them, and an annotation is no place for a seed.
  const data = Object.fromEntries(Object.keys(wanted.data).map((key) => [key, '']));
  const applied = lastApplied(managers, { apiVersion: 'v1', kind: 'Secret', metadata, data });
  const annotations = { ...metadata.annotations, ...applied, ...MARK };
  const live = existing ?? (await client.create<Secret>(SECRET, { ...wanted, metadata: { ...metadata, annotations } }));
  await client.mergePatch(SECRET, namespace, name, { metadata: finished(live.metadata, managers) });
}

/** Returns the objects that the API server refused, each with its reason. */
export async function applyRestore(cluster: Cluster, plan: RestorePlan, fieldManager?: string): Promise<string[]> {
  const { client } = cluster;
  await inParallel('Restoring namespaces', plan.namespaces.filter(writes), (step) =>
    restoreNamespace(cluster, step, fieldManager),
  );
  await inParallel('Restoring Secrets', plan.secrets.filter(writes), (step) =>
    restoreSecret(cluster, step, fieldManager),
  );
  await inParallel('Restoring deleted accounts', plan.tombstones.filter(writes), ({ wanted }) =>
    client.create(CONFIG_MAP, { ...wanted, metadata: portable(wanted.metadata) }),
  );

  const writer = new Writer(cluster, plan, fieldManager);
  const others = KINDS.filter((kind) => !SUSPENDABLE.includes(kind));
  // Providers come before accounts, which would drop their keys. Operators come last: with one, delivery starts,
  // auth.conf is written, and any of its own accounts and users that is missing is made anew.
  for (const kind of [...others, ACCOUNT, USER, OPERATOR]) {
    const steps = plan.objects.filter((step) => step.kind === kind.kind && writes(step));
    await inParallel(`Restoring ${kind.kind}s`, steps, (step) => writer.restore(kind, step));
  }
  for (const kind of [...others, ...SUSPENDABLE]) await writer.resume(kind);
  return writer.refused;
}
