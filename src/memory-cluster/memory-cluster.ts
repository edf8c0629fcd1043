// The API server and the controllers in one, in memory: it runs the plans of issuance until none changes anything.
import { randomUUID } from 'node:crypto';
import { readAccountRecord } from '../api/account-record.ts';
import { ACCOUNT, KINDS, type Kind, USER } from '../api/kinds.ts';
import { FINALIZER } from '../api/names.ts';
import { type Metadata, type ObjectName, nameFromKey } from '../api/objects.ts';
import type { AnyObject, Revocation } from '../api/status.ts';
import { formatTime } from '../api/units.ts';
import { same } from '../common/equality.ts';
import { keyOf } from '../common/object-key.ts';
import { unique } from '../issuance/compare.ts';
import type { Effect, MetadataToWrite, Plan } from '../issuance/plan.ts';
import { PLANNERS, type Planner } from '../issuance/planners.ts';
import { isSettled, planDetached } from '../issuance/revocation/detached.ts';
import { covers, joinRevocations } from '../issuance/revocation/ledger.ts';
import { MemoryWorld, type Table, type WorldOptions } from './memory-world.ts';

/** Users are many, so they get their turn once these have come to rest. */
const SIGNERS: Planner[] = [PLANNERS.userRules, PLANNERS.accountRules, PLANNERS.operators, PLANNERS.accounts];
const HOLDERS = Object.values<Planner>(PLANNERS).filter((planner) => !SIGNERS.includes(planner));
const MOST_ROUNDS = 200;

/** As the API server would store it: a copy, without undefined members. Text, which is most of it, is shared. */
function stored<T>(value: T): T {
  if (Array.isArray(value)) return value.map(stored) as T;
  if (typeof value !== 'object' || value === null) return value;
  const fields: [string, unknown][] = [];
  for (const key in value) if (value[key] !== undefined) fields.push([key, stored(value[key])]);
  return Object.fromEntries(fields) as T;
}

export interface ClusterOptions extends WorldOptions {
  /** Unix seconds. Read once at the start of each `settle`. */
  clock?: () => number;
  /** Called after each plan. */
  onProgress?: (done: number, total: number) => void;
  /**
   * For thousands of users: one that has been issued is planned again only after an account has changed, and effects
   * are not kept. Tests leave this off, so that they notice a plan that never comes to rest.
   */
  frugal?: boolean;
}

export interface RecordedEvent extends Omit<Extract<Effect, { action: 'event' }>, 'action'> {
  kind: string;
  /** `namespace/name`. */
  object: string;
}

export class MemoryCluster {
  readonly world: MemoryWorld;
  readonly events: RecordedEvent[] = [];
  /** Counts every change, so a test can show that nothing was written. */
  writes = 0;
  readonly #clock: () => number;
  readonly #onProgress: ClusterOptions['onProgress'];
  readonly #frugal: boolean;
  /** By uid. */
  readonly #plans = new Map<string, Plan>();
  /** The uids of the users that need no further plan in this `settle`, as long as their accounts stay as they are. */
  readonly #atRest = new Set<string>();

  constructor({ clock = () => Date.now() / 1000, onProgress, frugal = false, ...options }: ClusterOptions = {}) {
    this.#frugal = frugal;
    this.world = new MemoryWorld(options);
    this.#clock = clock;
    this.#onProgress = onProgress;
  }

  /** A cluster with the same contents and the same clock, which goes its own way from here. */
  fork(): MemoryCluster {
    const { offline, revokeAfter, startedAt } = this.world;
    const fork = new MemoryCluster({
      offline,
      revokeAfter,
      startedAt,
      clock: this.#clock,
      onProgress: this.#onProgress,
      frugal: this.#frugal,
    });
    fork.world.copyFrom(this.world);
    return fork;
  }

  /** Creates an object, or replaces its spec, annotations and owners. The spec must have the shape of its schema. */
  apply(kind: Kind, metadata: MetadataToWrite, spec: unknown): void {
    const { namespace, name, annotations, ownerReferences } = metadata;
    const before = this.world.objectsOf(kind).get(metadata);
    const status = before?.status ?? { observedGeneration: -1 };
    const generation = (before?.metadata.generation ?? 0) + Number(!before || !same(before.spec, spec));
    const base = before?.metadata ?? { namespace, name, creationTimestamp: this.#timestamp() };
    const object = stored({ metadata: { ...base, generation, annotations, ownerReferences }, spec, status });
    if (!before || !same(object, before)) this.#store(this.world.objectsOf(kind), object);
  }

  /** The object stays while it has a finalizer. What it owns goes after it. */
  delete(kind: Kind, name: ObjectName): void {
    const object = this.world.objectsOf(kind).get(name);
    if (object && !object.metadata.deletionTimestamp) this.#edit(kind, name, { deletionTimestamp: this.#timestamp() });
  }

  /** What was last decided about an object. */
  planOf(kind: Kind, name: ObjectName): Plan | undefined {
    return this.#plans.get(this.world.objectsOf(kind).get(name)?.metadata.uid ?? '');
  }

  /** Runs every object's plan, over and over, until nothing is left to do at this time. */
  settle(): void {
    const now = this.#clock();
    this.#atRest.clear();
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const before = this.writes;
      this.#run(SIGNERS, now);
      this.#runDetached(now);
      if (this.writes === before) this.#run(HOLDERS, now);
      if (this.writes === before) return;
    }
    throw new Error(`the objects still change after ${MOST_ROUNDS} rounds`);
  }

  #run(planners: Planner[], now: number): void {
    for (const { kind, plan: decide } of planners) {
      const table = this.world.objectsOf(kind);
      const objects = table.list();
      for (const [index, { metadata }] of objects.entries()) {
        const object = table.get(metadata);
        if (!object || this.#atRest.has(metadata.uid)) continue;
        const plan = decide(this.world, object, now);
        const { verdict, warnings } = plan;
        this.#plans.set(metadata.uid, this.#frugal ? { effects: [], verdict, warnings } : plan);
        for (const effect of plan.effects) this.#carryOut(kind, metadata, effect);
        if (kind === ACCOUNT && plan.effects.length > 0) this.#atRest.clear();
        if (kind === USER && this.#frugal && this.#isIssued(metadata, plan)) this.#atRest.add(metadata.uid);
        this.#onProgress?.(index + 1, objects.length);
      }
    }
    this.#dropRecordedRevocations(now);
  }

  #isIssued(user: ObjectName, { verdict }: Plan): boolean {
    return verdict?.reason === 'Issued' && !this.world.user(user)?.status.pendingRevocations;
  }

  #runDetached(now: number): void {
    const recorded = this.world.configMaps.list().flatMap((configMap) => readAccountRecord(configMap)?.account ?? []);
    for (const key of unique([...recorded, ...this.world.revocations.keys()])) {
      // Such a plan writes only ConfigMaps, so it needs no object.
      for (const effect of planDetached(this.world, key, now).effects)
        this.#carryOut(ACCOUNT, nameFromKey('/'), effect);
    }
  }

  #carryOut(kind: Kind, name: ObjectName, effect: Effect): void {
    const { secrets, configMaps } = this.world;
    const table = this.world.objectsOf(kind);
    const object = table.get(name) as AnyObject;
    const otherFinalizers = (): string[] => object.metadata.finalizers?.filter((entry) => entry !== FINALIZER) ?? [];
    switch (effect.action) {
      case 'reserveKey':
        return;
      case 'addFinalizer':
        return this.#edit(kind, name, { finalizers: [...otherFinalizers(), FINALIZER] });
      case 'removeFinalizer':
        return this.#edit(kind, name, { finalizers: otherFinalizers() });
      case 'writeStatus':
        if (same(object.status, effect.status)) return;
        return this.#store(table, { ...object, status: stored(effect.status) });
      case 'writeSecret':
        return this.#store(secrets, stored(effect.secret));
      case 'deleteSecret':
        return this.#remove(secrets, effect.metadata);
      case 'writeConfigMap':
        return this.#store(configMaps, stored(effect.configMap));
      case 'deleteConfigMap':
        return this.#remove(configMaps, effect.metadata);
      case 'createObject':
        return this.apply(effect.kind, effect.metadata, effect.spec);
      case 'updateObject':
        return this.apply(effect.kind, effect.object.metadata, effect.spec);
      case 'deleteObject':
        return this.delete(effect.kind, effect.metadata);
      case 'revoke':
        return this.#submit(effect.account, effect.revocation);
      case 'event': {
        const { action, ...event } = effect;
        return void this.events.push({ kind: kind.kind, object: keyOf(name), ...event });
      }
      default:
        return effect satisfies never;
    }
  }

  /** Refuses a write that does not name the version it replaces, as the API server would. */
  #store<T extends { metadata: Metadata }>(
    table: Table<T>,
    item: Omit<T, 'metadata'> & { metadata: MetadataToWrite },
  ): void {
    const before = table.get(item.metadata)?.metadata;
    if (before?.resourceVersion !== item.metadata.resourceVersion) {
      throw new Error(`a plan wrote ${keyOf(item.metadata)} without having seen its current version`);
    }
    const resourceVersion = String(Number(before?.resourceVersion ?? 0) + 1);
    table.set({ ...item, metadata: { ...item.metadata, uid: before?.uid ?? randomUUID(), resourceVersion } } as T);
    this.writes++;
  }

  #edit(kind: Kind, name: ObjectName, changes: Partial<Metadata>): void {
    const table = this.world.objectsOf(kind);
    const object = table.get(name) as AnyObject;
    const metadata = { ...object.metadata, ...changes };
    if (!metadata.deletionTimestamp || metadata.finalizers?.length) return this.#store(table, { ...object, metadata });
    this.#remove(table, metadata);
    this.#collectGarbage(kind, metadata.uid);
  }

  #remove<T extends { metadata: Metadata }>(table: Table<T>, name: ObjectName): void {
    table.delete(name);
    this.writes++;
  }

  #collectGarbage(ownerKind: Kind, uid: string): void {
    const { secrets, configMaps } = this.world;
    for (const { metadata } of secrets.by('owner', uid)) this.#remove(secrets, metadata);
    for (const { metadata } of configMaps.by('owner', uid)) this.#remove(configMaps, metadata);
    // A user owns nothing else, and a search for each of thousands would be slow.
    if (ownerKind === USER) return;
    for (const kind of KINDS) {
      for (const { metadata } of this.world.objectsOf(kind).list()) {
        if (metadata.ownerReferences?.some((owner) => owner.uid === uid)) this.delete(kind, metadata);
      }
    }
  }

  #submit(account: string, revocation: Revocation): void {
    const waiting = this.world.revocations.get(account) ?? new Map<string, Revocation>();
    const earlier = waiting.get(revocation.publicKey);
    if (covers(earlier, revocation)) return;
    this.world.revocations.set(account, waiting.set(revocation.publicKey, joinRevocations(earlier, revocation)));
    this.writes++;
  }

  #dropRecordedRevocations(now: number): void {
    for (const [publicKey, waiting] of this.world.revocations) {
      const settled = isSettled(this.world, publicKey);
      for (const [key, entry] of waiting) if (settled(entry, now)) waiting.delete(key);
    }
  }

  #timestamp(): string {
    return formatTime(Math.floor(this.#clock()));
  }
}
