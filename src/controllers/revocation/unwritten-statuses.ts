// A user's Secret is written before its status. Should that write fail and the Secret then be deleted, nothing in the
// cluster would tell of the JWT, and it could never be revoked. So the status is kept here until it is written.
import type { NatsUser, UserStatus } from '../../api/user.ts';
import { same } from '../../common/equality.ts';
import type { Plan } from '../../issuance/plan.ts';
import { recordsIn } from '../../issuance/revocation/in-use.ts';

export class UnwrittenStatuses {
  /** By uid: the status, and the one that it was to replace. */
  readonly #kept = new Map<string, { status: UserStatus; replaces: UserStatus }>();

  keep({ metadata, status: replaces }: NatsUser, { effects }: Plan): void {
    const write = effects.findLast((effect) => effect.action === 'writeStatus');
    if (write) this.#kept.set(metadata.uid, { status: write.status, replaces });
  }

  /** Nothing once the stored record has moved on: the write took effect after all, or another leader's did. */
  get({ metadata, status }: NatsUser): UserStatus | undefined {
    const kept = this.#kept.get(metadata.uid);
    return kept && same(recordsIn(kept.replaces), recordsIn(status)) ? kept.status : undefined;
  }

  /** For a user that is gone. */
  lastState(user: NatsUser): NatsUser {
    const status = this.get(user) ?? user.status;
    this.forget(user);
    return { ...user, status };
  }

  forget({ metadata }: NatsUser): void {
    this.#kept.delete(metadata.uid);
  }
}
