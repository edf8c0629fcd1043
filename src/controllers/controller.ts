// The loop of every kind: take the object, ask issuance for a plan, carry it out.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type ObjectName, nameFromKey } from '../api/objects.ts';
import type { AnyObject } from '../api/status.ts';
import { same } from '../common/equality.ts';
import { keyOf } from '../common/object-key.ts';
import { type Effect, type Plan, keepShowingRefusal, planRefusal } from '../issuance/plan.ts';
import type { Planner } from '../issuance/planners.ts';
import { Verdict, attempt, collectingErrors } from '../issuance/verdict.ts';
import { hasCode, isNamespaceTerminating } from '../kube/errors.ts';
import type { Fault, Priority, WorkQueue, WorkResult } from '../kube/work-queue.ts';
import type { ObjectCache } from './cache/caches.ts';
import { ClusterWorld } from './cache/cluster-world.ts';
import type { RawObject } from './cache/reduce.ts';
import type { Context } from './context.ts';
import { Execution, StaleSecret, WriteFailed, causeOf } from './effects.ts';
import { LastingFailures } from './lasting-failures.ts';

/** Timers do not follow the wall clock, so a distant time is checked again on the way. */
const LONGEST_SLEEP_MS = 6 * 3600 * 1000;
const SOON_MS = 2500;
const TERMINATING_MS = 30_000;
const STALE_SECRET_TRIES = 3;
/** A webhook that hangs can hold every worker for its timeout, and a revocation must not wait for that. */
const URGENT_RESERVE = 4;
/** At the start, so that probes are answered while thousands of objects are queued. */
const QUEUED_PER_TURN = 500;

export interface ControllerOptions<T extends AnyObject> extends Planner<T> {
  cache: ObjectCache<T>;
  concurrency: number;
  /** Status fields that this process knows of and has not stored yet, such as an account server's report. */
  reported?(object: T): Partial<T['status']> | undefined;
  /** For a kind whose plans are complete in one run, so that its own writes need not wake it. See `wakeRunning`. */
  ignoresOwnWrites?: boolean;
  /** For a kind whose plans can end access without a write that keeps failing. See `World.refusedWrite`. */
  plansAroundRefusals?: boolean;
  /** Called before a plan is carried out. */
  onPlan?(object: T, plan: Plan): void;
  /** Called after a plan has been carried out whole. */
  onDone?(object: T): void;
  /** Called when a plan fails after it has written a Secret. */
  onHalfDone?(object: T, plan: Plan): void;
}

interface Decision<T> {
  object: T;
  plan: Plan;
  /** Programming errors that the plan has turned into a condition. */
  errors: Error[];
}

const createsSecret = (effect: Effect): boolean =>
  effect.action === 'writeSecret' && !effect.secret.metadata.resourceVersion;

export class Controller<T extends AnyObject> {
  readonly #context: Context;
  readonly #options: ControllerOptions<T>;
  readonly #queue: WorkQueue;
  readonly #failures = new LastingFailures();
  /** The key whose own write is being taken into the caches right now. */
  #observing: string | undefined;

  constructor(context: Context, options: ControllerOptions<T>) {
    this.#context = context;
    this.#options = options;
    const name = options.kind.kind.toLowerCase();
    this.#queue = context.createQueue({
      name,
      concurrency: options.concurrency,
      urgentReserve: URGENT_RESERVE,
      handler: (key, report) => this.#reconcile(key, report),
    });
  }

  wake(name: ObjectName, priority: Priority = 'normal'): void {
    const key = keyOf(name);
    if (key !== this.#observing) this.#queue.add(key, priority);
  }

  wakeAll(objects: Iterable<{ metadata: ObjectName }>, priority: Priority = 'normal'): void {
    for (const { metadata } of objects) this.wake(metadata, priority);
  }

  /**
   * For a watch that chooses objects by their status, in a kind that ignores its own writes. Suppose that a key is
   * revoked while the status that first names it is on its way: the cache has no object with that key, and nothing
   * would wake it later.
   */
  wakeRunning(): void {
    for (const key of this.#queue.running()) this.wake(nameFromKey(key));
  }

  /** The oldest go first, so that of two objects with one key it is the later that is refused. */
  async start(): Promise<void> {
    const created = ({ metadata }: T): string => metadata.creationTimestamp ?? '';
    const byAge = (a: T, b: T): number => Number(created(a) > created(b)) - Number(created(a) < created(b));
    for (const [index, { metadata, status }] of this.#options.cache.list().sort(byAge).entries()) {
      if (index > 0 && index % QUEUED_PER_TURN === 0) await nextTurn();
      const seen = status.observedGeneration === metadata.generation;
      this.wake(metadata, metadata.deletionTimestamp ? 'urgent' : seen ? 'background' : 'normal');
    }
    this.#queue.start();
  }

  async #reconcile(key: string, report: (fault: Fault) => void): Promise<WorkResult | undefined> {
    const startedAt = Date.now();
    const wake = (): void => this.#queue.add(key);
    const dependent = `${this.#options.kind.kind} ${key}`;
    const world = new ClusterWorld(this.#context, {
      dependent,
      wake,
      despiteFailedReads: this.#failures.hasLasted(key),
    });
    const { decision, failure } = await this.#attempt(world, key, startedAt);
    const next = decision && nextRun(decision.plan);
    const error = failure ?? decision?.errors[0] ?? world.failedRead;
    if (decision?.errors.length) report('panic');
    else if (error === undefined && decision?.plan.verdict?.stalled) report('terminal');
    // A plan that only waits for the next second has not tried the write that was failing.
    if (error === undefined && next && !decision?.plan.verdict) return next;
    if (error === undefined) {
      // Status may still say that a write is refused.
      if (decision && this.#failures.verdictOf(key)) wake();
      this.#failures.forget(key);
      return next;
    }
    this.#failures.note(key, startedAt);
    this.#failures.remind(key, next?.requeueAfterMs, wake);
    throw causeOf(error);
  }

  /** Decides and acts, and does so again without a write that keeps failing. `failure` is what the last try lacked. */
  async #attempt(
    world: ClusterWorld,
    key: string,
    startedAt: number,
  ): Promise<{ decision?: Decision<T>; failure?: unknown }> {
    let decision: Decision<T> | undefined;
    let failure: unknown;
    let verdict: Verdict | undefined;
    for (let staleSecrets = 0; ;) {
      try {
        decision = await world.decide(
          () => (decision = this.#decide(world, key)),
          (decided) => decided && this.#carryOut(decided),
        );
        if (decision?.plan.verdict?.reason === 'SecretNotOurs') await world.followObstacles();
        world.finish();
        break;
      } catch (thrown) {
        if (thrown instanceof StaleSecret && ++staleSecrets < STALE_SECRET_TRIES) {
          await world.readSecret(thrown.secret);
          continue;
        }
        failure = thrown;
        this.#failures.note(key, startedAt);
        verdict =
          thrown instanceof WriteFailed ? this.#judge(key, thrown) : thrown instanceof Verdict ? thrown : undefined;
        const again =
          verdict &&
          thrown instanceof WriteFailed &&
          this.#options.plansAroundRefusals &&
          world.refuseWrite(thrown.target, verdict);
        if (!again) break;
      }
    }
    if (verdict) await this.#show(key, verdict);
    return { decision, failure };
  }

  #cached(key: string): T | undefined {
    const { namespace, name } = nameFromKey(key);
    return this.#options.cache.get(namespace, name);
  }

  #decide(world: ClusterWorld, key: string): Decision<T> | undefined {
    const { kind, reported: reportedOf, plan: planFor } = this.#options;
    const cached = this.#cached(key);
    const whole = attempt(() => world.whole(kind, cached));
    // A deletion needs little but status.
    if (whole instanceof Verdict && !cached?.metadata.deletionTimestamp) throw whole;
    const object = whole instanceof Verdict ? cached : whole;
    if (!object) return undefined;
    const now = Date.now() / 1000;
    const reported = reportedOf?.(object);
    const status = { ...object.status, ...reported };
    const hasNews = reported !== undefined && !same(status, object.status);
    const { decision, errors } = collectingErrors(() =>
      attempt(() => planFor(world, hasNews ? { ...object, status } : object, now)),
    );
    const plan: Plan =
      decision instanceof Verdict ? { effects: planRefusal(object, decision, now), warnings: [] } : decision;
    const concludes = plan.effects.some(({ action }) => action === 'writeStatus' || action === 'removeFinalizer');
    if (hasNews && !concludes && !world.refusedWrite('status')) plan.effects.push({ action: 'writeStatus', status });
    const refusal = this.#failures.verdictOf(key);
    const effects = refusal && keepShowingRefusal(plan, object, refusal, !world.lacksWrites, now);
    return { object, plan: effects ? { ...plan, effects } : plan, errors };
  }

  async #carryOut(decision: Decision<T>): Promise<Decision<T> | undefined> {
    const { object, plan } = decision;
    const { terminating } = this.#context;

    const { namespace } = object.metadata;
    this.#options.onPlan?.(object, plan);
    const execution = this.#execution(object);
    // A namespace's deletion takes the Secrets first. Trying to replace each would only add keys to revoke.
    const untilDeleted = {
      ...decision,
      plan: { effects: [], warnings: [], wakeAt: (Date.now() + TERMINATING_MS) / 1000 },
    };
    if (Date.now() - (terminating.get(namespace) ?? 0) < TERMINATING_MS && plan.effects.some(createsSecret)) {
      await execution.run(plan.effects.filter(({ action }) => action === 'revoke'));
      return untilDeleted;
    }
    try {
      await execution.run(plan.effects);
    } catch (error) {
      if (execution.wroteSecret) this.#options.onHalfDone?.(execution.object as T, plan);
      if (isNamespaceTerminating(causeOf(error))) {
        terminating.set(namespace, Date.now());
        setTimeout(() => terminating.delete(namespace), TERMINATING_MS).unref();
        return untilDeleted;
      }
      const mayBeGone = hasCode(causeOf(error), 404, 409) && !(error instanceof StaleSecret);
      if (mayBeGone && !(await this.#refresh(object))) return undefined;
      throw error;
    }
    this.#options.onDone?.(object);
    return decision;
  }

  #execution(object: T): Execution {
    const { kind, ignoresOwnWrites } = this.#options;
    return new Execution(this.#context, kind, object, (take) => {
      this.#observing = ignoresOwnWrites ? keyOf(object.metadata) : undefined;
      try {
        take();
      } finally {
        this.#observing = undefined;
      }
    });
  }

  /** Reads the object past the cache. False if it is gone. */
  async #refresh({ metadata: { namespace, name, uid } }: T): Promise<boolean> {
    const { kind, cache } = this.#options;
    const raw = await this.#context.client.get<RawObject>(kind, namespace, name);
    if (raw) cache.observe(raw);
    else cache.forget(namespace, name, uid);
    return raw !== undefined;
  }

  /** The event is all that can be said where it is status that cannot be written. */
  #judge(key: string, failure: WriteFailed): Verdict | undefined {
    const { verdict, isNew } = this.#failures.judge(key, failure) ?? {};
    const object = this.#cached(key);
    if (verdict && isNew && object)
      this.#context.events.record(this.#options.kind, object, 'Warning', verdict.reason, verdict.message);
    return verdict;
  }

  async #show(key: string, verdict: Verdict): Promise<void> {
    const object = this.#cached(key);
    if (!object) return;
    try {
      await this.#execution(object).run(planRefusal(object, verdict, Date.now() / 1000));
    } catch (error) {
      this.#context.log.debug({ key, err: causeOf(error) }, 'could not show a failure in status');
    }
  }
}

export function nextRun({ wakeAt, wakeUrgently }: Plan): WorkResult | undefined {
  if (wakeAt === undefined) return undefined;
  // A moment late, or a timer that runs a little fast would find nothing due.
  const requeueAfterMs = Math.min(Math.max(wakeAt * 1000 - Date.now(), 0) + 5, LONGEST_SLEEP_MS);
  return { requeueAfterMs, priority: wakeUrgently ? 'urgent' : requeueAfterMs < SOON_MS ? 'normal' : 'background' };
}
