interface Link<T> {
  value: T;
  previous?: Link<T>;
  next?: Link<T>;
}

/** A Set would be shorter, but taking its first entry over and over is not constant time. */
class LinkedList<T> {
  first?: Link<T>;
  #last?: Link<T>;

  push(value: T): Link<T> {
    const link: Link<T> = { value, previous: this.#last, next: undefined };
    if (this.#last) this.#last.next = link;
    else this.first = link;
    return (this.#last = link);
  }

  remove({ previous, next }: Link<T>): void {
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
  }
}

interface Lane {
  keys: LinkedList<string>;
  turn: Link<string>;
}

/** Keys in order of arrival within a namespace, with the namespaces taking turns. Every operation is O(1). */
export class FairQueue {
  readonly #links = new Map<string, Link<string>>();
  readonly #lanes = new Map<string, Lane>();
  readonly #turns = new LinkedList<string>();

  get size(): number {
    return this.#links.size;
  }

  /** The key must not be in the queue. */
  push(key: string): void {
    const namespace = namespaceOf(key);
    let lane = this.#lanes.get(namespace);
    if (!lane) this.#lanes.set(namespace, (lane = { keys: new LinkedList(), turn: this.#turns.push(namespace) }));
    this.#links.set(key, lane.keys.push(key));
  }

  shift(): string | undefined {
    const turn = this.#turns.first;
    if (!turn) return undefined;
    const lane = this.#lanes.get(turn.value)!;
    this.#turns.remove(turn);
    lane.turn = this.#turns.push(turn.value);
    const key = lane.keys.first!.value;
    this.remove(key);
    return key;
  }

  remove(key: string): void {
    const link = this.#links.get(key);
    if (!link) return;
    this.#links.delete(key);
    const namespace = namespaceOf(key);
    const lane = this.#lanes.get(namespace)!;
    lane.keys.remove(link);
    if (lane.keys.first) return;
    this.#turns.remove(lane.turn);
    this.#lanes.delete(namespace);
  }
}

function namespaceOf(key: string): string {
  return key.slice(0, key.indexOf('/') + 1);
}
