// A tenant can take our finalizer off its own user and then delete it. The watch still shows the user's last state,
// which is enough to revoke it.
import { FINALIZER } from '../api/names.ts';
import { keyOf } from '../api/objects.ts';
import { formatTime } from '../api/units.ts';
import type { NatsUser } from '../api/user.ts';
import type { Plan } from '../issuance/plan.ts';
import { planUser } from '../issuance/user/plan.ts';
import type { WorkQueue } from '../kube/work-queue.ts';
import { ClusterWorld } from './cluster-world.ts';
import type { Context } from './context.ts';

export class LostFinalizers {
  readonly #context: Context;
  readonly #queue: WorkQueue;
  /** The uids of users whose revocations are recorded. */
  readonly #released = new Set<string>();
  /** By `namespace/uid`. */
  readonly #vanished = new Map<string, NatsUser>();

  constructor(context: Context) {
    this.#context = context;
    this.#queue = context.createQueue({
      name: 'vanished-natsuser',
      concurrency: 4,
      handler: (key) => this.#revoke(key),
    });
  }

  notePlan({ metadata }: NatsUser, { effects }: Plan): void {
    if (effects.some(({ action }) => action === 'removeFinalizer')) this.#released.add(metadata.uid);
  }

  start(): void {
    this.#context.caches.users.onChange((before, after) => {
      if (!before || after || this.#released.delete(before.metadata.uid)) return;
      // Without a record, only a Secret that is still there could show a key.
      const { metadata, status } = before;
      if (
        !status.publicKey &&
        !this.#context.caches.userSecrets.get(metadata.namespace, before.spec.secretName ?? metadata.name)
      )
        return;
      const deletionTimestamp = metadata.deletionTimestamp ?? formatTime(Date.now() / 1000);
      const key = `${metadata.namespace}/${metadata.uid}`;
      this.#vanished.set(key, { ...before, metadata: { ...metadata, deletionTimestamp, finalizers: [FINALIZER] } });
      this.#queue.add(key, 'urgent');
    });
    this.#queue.start();
  }

  async #revoke(key: string): Promise<void> {
    const user = this.#vanished.get(key);
    if (!user) return;
    const world = new ClusterWorld(this.#context);
    await world.decide(
      () => planUser(world, user, Date.now() / 1000),
      ({ effects }) => {
        for (const effect of effects) {
          if (effect.action === 'revoke')
            this.#context.inbox.submit(effect.account, effect.revocation, keyOf(user.metadata));
        }
      },
    );
    this.#vanished.delete(key);
  }
}
