// Choices that a seed repeats.
import { hash } from 'node:crypto';

export class Random {
  #draws = 0;

  constructor(readonly seed: number | string) {}

  below(bound: number) {
    return hash('sha256', `${this.seed} ${this.#draws++}`, 'buffer').readUInt32BE() % bound;
  }

  chance(percent: number) {
    return this.below(100) < percent;
  }

  pick<const T>(items: readonly T[]) {
    return items[this.below(items.length)]!;
  }

  some<T>(items: readonly T[], percent: number) {
    return items.filter(() => this.chance(percent));
  }

  shuffled<T>(items: readonly T[]) {
    const left = [...items];
    return items.map(() => left.splice(this.below(left.length), 1)[0]!);
  }

  weighted<T>(choices: [weight: number, make: () => T][]) {
    return this.pick(choices.flatMap(([weight, make]) => Array<() => T>(weight).fill(make)))();
  }
}
