// Object names for things that were named freely.
import { hash } from 'node:crypto';

// Leaves room for the suffixes of the objects that the operator derives from a name.
const LONGEST = 48;

/** Has no dots, which would split a subject where a scope uses `{{name()}}`. */
export function slug(text: string): string {
  const plain = text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  const words = plain.match(/[a-z0-9]+/g) ?? [];
  return words.join('-').slice(0, LONGEST).replace(/-$/, '') || `x${hash('sha256', text).slice(0, 6)}`;
}

/** Hands out each name once. One pool serves all kinds, because an object's Secret takes the object's name. */
export class Names {
  readonly #taken = new Set<string>();
  readonly #lastNumber = new Map<string, number>();

  reserve(...names: string[]): void {
    for (const name of names) this.#taken.add(name);
  }

  /** The first wish that is free, or else the last one with a number. */
  claim(...wishes: [string, ...string[]]): string {
    const slugs = wishes.map(slug);
    const base = slugs.at(-1) as string;
    let name = slugs.find((wish) => !this.#taken.has(wish));
    while (name === undefined || this.#taken.has(name)) {
      const number = (this.#lastNumber.get(base) ?? 1) + 1;
      this.#lastNumber.set(base, number);
      name = `${base}-${number}`;
    }
    this.#taken.add(name);
    return name;
  }
}
