// A write that fails may have taken effect all the same, and a JWT in it can only be revoked by a later second.

export class FailedWrites {
  /** Unix seconds. An earlier second is past anyway, so only the latest is kept. */
  #second = 0;
  readonly #uids = new Set<string>();

  note(uid: string): void {
    const second = Math.floor(Date.now() / 1000);
    if (second > this.#second) this.#uids.clear();
    this.#second = Math.max(second, this.#second);
    this.#uids.add(uid);
  }

  secondOf(uid: string): number {
    return this.#uids.has(uid) ? this.#second : 0;
  }
}
