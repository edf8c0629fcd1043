// Writing a restore, in an order that is safe beside a running operator and after an interruption.
// Status cannot be created with its object, and an object's partners may not be there yet. So operators, accounts and
// users are created suspended and marked, get their status, and are let go only when all of them exist.
import { ACCOUNT, KINDS, type Kind, OPERATOR, USER } from '../../api/kinds.ts';
import { API_VERSION, FINALIZER } from '../../api/names.ts';
import type { Metadata, OwnerReference } from '../../api/objects.ts';
import type { OperatorStatus } from '../../api/operator.ts';
import type { UserStatus } from '../../api/user.ts';
import { same } from '../../issuance/compare.ts';
import { readable } from '../../jwt/error.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { hasCode, isConflict } from '../../kube/errors.ts';
import { CONFIG_MAP, NAMESPACE, SECRET } from '../../kube/resources.ts';
import type { Cluster } from '../inspect/cluster.ts';
import { inParallel } from './parallel.ts';
import { type SavedObject, labelOf } from './snapshot.ts';
import { RESTORING, type RestorePlan, type Step, writes } from './steps.ts';

const SUSPENDABLE: Kind[] = [OPERATOR, ACCOUNT, USER];
const STATUS_TRIES = 10;

/** An owner reference from another cluster would have the garbage collector delete the object at once. */
function portable({ namespace, name, labels, annotations }: Metadata): Partial<Metadata> {
  return { namespace, name, labels, annotations };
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
  readonly #uids = new Map<string, string>();
  readonly #suspended: Step<SavedObject>[] = [];

  constructor(cluster: Cluster, { objects }: RestorePlan) {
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
    if (live.metadata.annotations?.[RESTORING] !== undefined) this.#suspended.push(step);
  }

  async resume(kind: Kind): Promise<void> {
    const steps = this.#suspended.filter((step) => step.kind === kind.kind);
    await inParallel(`Resuming ${kind.kind}s`, steps, ({ namespace, name, wanted }) =>
      this.#cluster.client.mergePatch(kind, namespace, name, {
        metadata: { annotations: { [RESTORING]: null }, ownerReferences: this.#ownersOf(wanted.metadata) },
        spec: { suspend: wanted.spec.suspend ?? null },
      }),
    );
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
    return this.#cluster.client.create<SavedObject>(kind, {
      metadata: {
        ...portable(metadata),
        annotations: { ...metadata.annotations, [RESTORING]: suspend ? 'true' : undefined },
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

/** Returns the objects that the API server refused, each with its reason. */
export async function applyRestore(cluster: Cluster, plan: RestorePlan): Promise<string[]> {
  const { client } = cluster;
  await inParallel('Restoring namespaces', plan.namespaces.filter(writes), ({ name, wanted: labels, existing }) =>
    existing
      ? client.mergePatch(NAMESPACE, undefined, name, { metadata: { labels } })
      : client.create(NAMESPACE, { metadata: { name, labels } }),
  );
  await inParallel('Restoring Secrets', plan.secrets.filter(writes), ({ wanted, existing }) =>
    existing
      ? client.update(SECRET, wanted)
      : client.create(SECRET, { ...wanted, metadata: portable(wanted.metadata) }),
  );
  await inParallel('Restoring deleted accounts', plan.tombstones.filter(writes), ({ wanted }) =>
    client.create(CONFIG_MAP, { ...wanted, metadata: portable(wanted.metadata) }),
  );

  const writer = new Writer(cluster, plan);
  // Providers come before accounts, which would drop their keys. Operators come last: with one, delivery starts,
  // auth.conf is written, and any of its own accounts and users that is missing is made anew.
  for (const kind of [...KINDS.filter((each) => !SUSPENDABLE.includes(each)), ACCOUNT, USER, OPERATOR]) {
    const steps = plan.objects.filter((step) => step.kind === kind.kind && writes(step));
    await inParallel(`Restoring ${kind.kind}s`, steps, (step) => writer.restore(kind, step));
  }
  for (const kind of SUSPENDABLE) await writer.resume(kind);
  return writer.refused;
}
