// The loop of every kind: take the object, ask issuance for a plan, carry it out.
import type { Kind } from '../api/kinds.ts';
import { type ObjectName, keyOf, nameFromKey } from '../api/objects.ts';
import type { AnyObject } from '../api/status.ts';
import { same } from '../issuance/compare.ts';
import { type Effect, type Plan, planRefusal } from '../issuance/plan.ts';
import { Verdict } from '../issuance/verdict.ts';
import type { World } from '../issuance/world.ts';
import { ApiError, hasCode, isNamespaceTerminating } from '../kube/errors.ts';
import type { Priority, WorkQueue, WorkResult } from '../kube/work-queue.ts';
import type { ObjectCache } from './caches.ts';
import { ClusterWorld } from './cluster-world.ts';
import type { Context } from './context.ts';
import { Execution, StaleSecret } from './effects.ts';
import type { RawObject } from './reduce.ts';

/** Timers do not follow the wall clock, so a distant time is checked again on the way. */
const LONGEST_SLEEP_MS = 6 * 3600 * 1000;
const SOON_MS = 2500;
const TERMINATING_MS = 30_000;
const STALE_SECRET_TRIES = 3;

export interface ControllerOptions<T extends AnyObject> {
  kind: Kind;
  cache: ObjectCache<T>;
  concurrency: number;
  plan(world: World, object: T, now: number): Plan;
  /** Status fields that this process knows of and has not stored yet, such as an account server's report. */
  reported?(object: T): Partial<T['status']> | undefined;
  /** For a kind whose plans are complete in one run, so that its own writes need not wake it. */
  ignoresOwnWrites?: boolean;
  /** Called before a plan is carried out. */
  onPlan?(object: T, plan: Plan): void;
  /** Called after a plan has been carried out whole. */
  onDone?(object: T): void;
  /** Called when a plan fails after it has written a Secret. */
  onHalfDone?(object: T, plan: Plan): void;
}

const createsSecret = (effect: Effect): boolean =>
  effect.action === 'writeSecret' && !effect.secret.metadata.resourceVersion;

export class Controller<T extends AnyObject> {
  readonly #context: Context;
  readonly #options: ControllerOptions<T>;
  readonly #queue: WorkQueue;
  /** The key whose own write is being taken into the caches right now. */
  #observing: string | undefined;

  constructor(context: Context, options: ControllerOptions<T>) {
    this.#context = context;
    this.#options = options;
    const name = options.kind.kind.toLowerCase();
    this.#queue = context.createQueue({
      name,
      concurrency: options.concurrency,
      handler: (key) => this.#reconcile(key),
    });
  }

  wake(name: ObjectName, priority: Priority = 'normal'): void {
    const key = keyOf(name);
    if (key !== this.#observing) this.#queue.add(key, priority);
  }

  wakeAll(objects: Iterable<{ metadata: ObjectName }>, priority: Priority = 'normal'): void {
    for (const { metadata } of objects) this.wake(metadata, priority);
  }

  /** The oldest go first, so that of two objects with one key it is the later that is refused. */
  start(): void {
    const created = ({ metadata }: T): string => metadata.creationTimestamp ?? '';
    const byAge = (a: T, b: T): number => Number(created(a) > created(b)) - Number(created(a) < created(b));
    for (const { metadata, status } of this.#options.cache.list().sort(byAge)) {
      const seen = status.observedGeneration === metadata.generation;
      this.wake(metadata, metadata.deletionTimestamp ? 'urgent' : seen ? 'background' : 'normal');
    }
    this.#queue.start();
  }

  async #reconcile(key: string): Promise<WorkResult | undefined> {
    const name = nameFromKey(key);
    const world = new ClusterWorld(this.#context, `${this.#options.kind.kind} ${key}`, () => this.#queue.add(key));
    for (let tries = 1; ; tries++) {
      try {
        const plan = await world.decide(
          () => this.#decide(world, name),
          (decision) => decision && this.#carryOut(decision.object, decision.plan),
        );
        if (plan?.verdict?.reason === 'SecretNotOurs') await world.followObstacles();
        world.finish();
        return plan && nextRun(plan);
      } catch (error) {
        if (!(error instanceof StaleSecret)) throw error;
        if (tries === STALE_SECRET_TRIES) throw new ApiError({ code: 409, message: error.message });
        await world.readSecret(error.secret);
      }
    }
  }

  #decide(world: World, { namespace, name }: ObjectName): { object: T; plan: Plan } | undefined {
    const object = this.#options.cache.get(namespace, name);
    if (!object) return undefined;
    const reported = this.#options.reported?.(object);
    const status = { ...object.status, ...reported };
    const hasNews = reported !== undefined && !same(status, object.status);
    const plan = this.#options.plan(world, hasNews ? { ...object, status } : object, Date.now() / 1000);
    const concludes = plan.effects.some(({ action }) => action === 'writeStatus' || action === 'removeFinalizer');
    if (hasNews && !concludes) plan.effects.push({ action: 'writeStatus', status });
    return { object, plan };
  }

  async #carryOut(object: T, plan: Plan): Promise<Plan | undefined> {
    const { terminating } = this.#context;
    const { kind, ignoresOwnWrites } = this.#options;
    const { namespace } = object.metadata;
    this.#options.onPlan?.(object, plan);
    const execution = new Execution(this.#context, kind, object, (take) => {
      this.#observing = ignoresOwnWrites ? keyOf(object.metadata) : undefined;
      try {
        take();
      } finally {
        this.#observing = undefined;
      }
    });
    // A namespace's deletion takes the Secrets first. Trying to replace each would only add keys to revoke.
    const untilDeleted = { effects: [], warnings: [], wakeAt: (Date.now() + TERMINATING_MS) / 1000 };
    if (Date.now() - (terminating.get(namespace) ?? 0) < TERMINATING_MS && plan.effects.some(createsSecret)) {
      await execution.run(plan.effects.filter(({ action }) => action === 'revoke'));
      return untilDeleted;
    }
    try {
      await execution.run(plan.effects);
    } catch (error) {
      if (execution.wroteSecret) this.#options.onHalfDone?.(execution.object as T, plan);
      if (isNamespaceTerminating(error)) {
        terminating.set(namespace, Date.now());
        setTimeout(() => terminating.delete(namespace), TERMINATING_MS).unref();
        return untilDeleted;
      }
      if (hasCode(error, 404, 409) && !(await this.#refresh(object))) return undefined;
      throw await this.#explain(execution, error);
    }
    this.#options.onDone?.(object);
    return plan;
  }

  /** Reads the object past the cache. False if it is gone. */
  async #refresh({ metadata: { namespace, name, uid } }: T): Promise<boolean> {
    const { kind, cache } = this.#options;
    const raw = await this.#context.client.get<RawObject>(kind, namespace, name);
    if (raw) cache.observe(raw);
    else cache.forget(namespace, name, uid);
    return raw !== undefined;
  }

  /** Shows a refusal that will not pass by itself in status. Returns the error to retry on. */
  async #explain(execution: Execution, error: unknown): Promise<unknown> {
    const refusal = hasCode(error, 400, 403, 413, 422) ? new Verdict('WriteRefused', (error as Error).message) : error;
    if (!(refusal instanceof Verdict)) return error;
    if (!execution.wroteStatus) await execution.run(planRefusal(execution.object, refusal, Date.now() / 1000).effects);
    return error instanceof Error ? error : new Error(refusal.message);
  }
}

function nextRun({ wakeAt, wakeUrgently }: Plan): WorkResult | undefined {
  if (wakeAt === undefined) return undefined;
  // A moment late, or a timer that runs a little fast would find nothing due.
  const requeueAfterMs = Math.min(Math.max(wakeAt * 1000 - Date.now(), 0) + 5, LONGEST_SLEEP_MS);
  return { requeueAfterMs, priority: wakeUrgently ? 'urgent' : requeueAfterMs < SOON_MS ? 'normal' : 'background' };
}
