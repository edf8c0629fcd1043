// Remembers the payload limits across leaf links, also while a leaf is away.
//
// Otherwise a leaf's restart would let the operator sign a JWT that is too long for it. Once the leaf was back, the
// hub's resolver would cut the link by sending that JWT, and no later revocation of the account could be pushed.
import type { LeafLimit } from '../../api/operator.ts';
import type { Fleet } from './fleet.ts';
import { MOST_LEAVES, leafName, noteAbsent } from './known-servers.ts';

export class LeafLimits {
  readonly #limits: Map<string, LeafLimit>;

  constructor(last: readonly LeafLimit[] = []) {
    this.#limits = new Map(last.map((limit) => [limit.name, limit]));
  }

  /** `now` is in seconds. */
  note(fleet: Fleet, now = Date.now() / 1000): void {
    const present = new Set(fleet.servers.map(leafName));
    for (const name of present) this.#limits.delete(name);
    for (const server of fleet.servers.filter((each) => fleet.isFar(each))) {
      const name = leafName(server);
      const maxPayload = Math.min(fleet.payloadLimitOf(server), this.#limits.get(name)?.maxPayload ?? Infinity);
      if (maxPayload < fleet.home.maxPayload) this.#limits.set(name, { name, maxPayload });
    }
    noteAbsent(this.#limits, present, now);
  }

  /** The lowest first. */
  get all(): LeafLimit[] {
    const limits = [...this.#limits.values()];
    return limits.sort((a, b) => a.maxPayload - b.maxPayload || (a.name < b.name ? -1 : 1)).slice(0, MOST_LEAVES);
  }
}
