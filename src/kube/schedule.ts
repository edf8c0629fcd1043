// setTimeout overflows at 24.8 days and then fires at once.
const MAX_TIMER_MS = 3_600_000;

interface Entry<T> {
  key: string;
  due: number;
  value: T;
  position: number;
}

/** At most one wake-up for each key, kept in one heap and served by one timer. */
export class Schedule<T> {
  readonly #onDue: (key: string, value: T) => void;
  readonly #entries = new Map<string, Entry<T>>();
  readonly #heap: Entry<T>[] = [];
  #timer?: NodeJS.Timeout;
  #timerDue = Infinity;

  constructor(onDue: (key: string, value: T) => void) {
    this.#onDue = onDue;
  }

  /** Replaces the key's value. Of two times the earlier is kept. */
  set(key: string, delayMs: number, value: T): void {
    const due = performance.now() + delayMs;
    let entry = this.#entries.get(key);
    if (!entry) {
      entry = { key, due, value, position: this.#heap.length };
      this.#entries.set(key, entry);
      this.#heap.push(entry);
    }
    entry.value = value;
    entry.due = Math.min(entry.due, due);
    this.#settle(entry);
    this.#arm();
  }

  delete(key: string): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    this.#entries.delete(key);
    const last = this.#heap.pop()!;
    if (last === entry) return;
    last.position = entry.position;
    this.#heap[last.position] = last;
    this.#settle(last);
  }

  clear(): void {
    clearTimeout(this.#timer);
    this.#timerDue = Infinity;
    this.#entries.clear();
    this.#heap.length = 0;
  }

  #arm(): void {
    const next = this.#heap[0];
    if (!next || next.due >= this.#timerDue) return;
    clearTimeout(this.#timer);
    const now = performance.now();
    const delay = Math.min(Math.max(Math.ceil(next.due - now), 1), MAX_TIMER_MS);
    this.#timerDue = Math.min(next.due, now + delay);
    this.#timer = setTimeout(() => this.#fire(), delay);
  }

  #fire(): void {
    this.#timerDue = Infinity;
    const now = performance.now();
    for (let next = this.#heap[0]; next && next.due <= now; next = this.#heap[0]) {
      this.delete(next.key);
      this.#onDue(next.key, next.value);
    }
    this.#arm();
  }

  /** Moves an entry up or down to its place in the heap. */
  #settle(entry: Entry<T>): void {
    const heap = this.#heap;
    for (;;) {
      const parent = heap[(entry.position - 1) >> 1];
      const left = heap[entry.position * 2 + 1];
      const right = heap[entry.position * 2 + 2];
      const child = left && right && right.due < left.due ? right : left;
      const other = parent && parent.due > entry.due ? parent : child && child.due < entry.due ? child : undefined;
      if (!other) return;
      [entry.position, other.position] = [other.position, entry.position];
      heap[entry.position] = entry;
      heap[other.position] = other;
    }
  }
}
