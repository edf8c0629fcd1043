// A tenant can take our finalizer off its own object and then delete it. The watch still shows the object's last
// state, which is enough to revoke a user or lock out an account.
import type { AnyObject } from '../api/status.ts';
import { formatTime } from '../api/units.ts';
import type { Plan } from '../issuance/plan.ts';
import type { WorkQueue } from '../kube/work-queue.ts';
import { ClusterWorld } from './cluster-world.ts';
import type { Context } from './context.ts';
import type { ControllerOptions } from './controller.ts';
import { Execution } from './effects.ts';

export class LostFinalizers<T extends AnyObject> {
  readonly #context: Context;
  readonly #options: Pick<ControllerOptions<T>, 'kind' | 'cache' | 'plan'>;
  readonly #queue: WorkQueue;
  /** The uids of objects that we let go ourselves. */
  readonly #released = new Set<string>();
  /** By `namespace/uid`. */
  readonly #vanished = new Map<string, T>();

  constructor(context: Context, options: Pick<ControllerOptions<T>, 'kind' | 'cache' | 'plan'>) {
    this.#context = context;
    this.#options = options;
    const name = `vanished-${options.kind.kind.toLowerCase()}`;
    this.#queue = context.createQueue({ name, concurrency: 4, handler: (key) => this.#end(key) });
  }

  notePlan({ metadata }: T, { effects }: Plan): void {
    if (effects.some(({ action }) => action === 'removeFinalizer')) this.#released.add(metadata.uid);
  }

  start(): void {
    this.#options.cache.onChange((before, after) => {
      if (!before || after || this.#released.delete(before.metadata.uid)) return;
      const { metadata } = before;
      const deletionTimestamp = metadata.deletionTimestamp ?? formatTime(Math.floor(Date.now() / 1000));
      const key = `${metadata.namespace}/${metadata.uid}`;
      this.#vanished.set(key, { ...before, metadata: { ...metadata, deletionTimestamp, finalizers: [] } });
      this.#queue.add(key, 'urgent');
    });
    this.#queue.start();
  }

  async #end(key: string): Promise<void> {
    const { kind, plan } = this.#options;
    const object = this.#vanished.get(key);
    if (!object) return;
    const world = new ClusterWorld(this.#context);
    await world.decide(
      () => plan(world, object, Date.now() / 1000),
      ({ effects }) => {
        const ending = effects.filter(({ action }) => action === 'revoke' || action === 'writeConfigMap');
        return new Execution(this.#context, kind, object, (take) => take()).run(ending);
      },
    );
    this.#vanished.delete(key);
  }
}
