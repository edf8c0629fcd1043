// The words of a server configuration: keys, quoted and bare values, and what lies between them.
import { isUtf8 } from 'node:buffer';
import { type Place, fault } from './value.ts';

export type Scalar = { data: string | number | boolean | null } | { variable: string };

const NUMBER = /^(-?\d+)(?:([kmgtpe])(b|i|ib)?)?$/i;
const FLAGS = new Map(Object.entries({ true: true, yes: true, on: true, false: false, no: false, off: false }));
// The last three, and \u, are JSON's. The server lacks them, but they can mean nothing else.
const ESCAPES = new Map(
  Object.entries({ t: '\t', n: '\n', r: '\r', '"': '"', '\\': '\\', '/': '/', b: '\b', f: '\f' }),
);

export class Scanner {
  readonly #text: string;
  readonly #file: string;
  #at = 0;
  #line = 1;

  /** `text` has `\n` line ends. */
  constructor(text: string, file: string) {
    this.#text = text;
    this.#file = file;
  }

  get place(): Place {
    return { file: this.#file, line: this.#line };
  }

  /** The next character, or `''` at the end. */
  get next(): string {
    return this.#text.charAt(this.#at);
  }

  #advance(to: number): string {
    const passed = this.#text.slice(this.#at, to);
    for (let at = passed.indexOf('\n'); at >= 0; at = passed.indexOf('\n', at + 1)) this.#line++;
    this.#at = to;
    return passed;
  }

  /** Consumes what a sticky pattern matches here. */
  take(pattern: RegExp): string {
    pattern.lastIndex = this.#at;
    return pattern.test(this.#text) ? this.#advance(pattern.lastIndex) : '';
  }

  /** Skips white space and comments, and tells whether a line ended in them. */
  skip(): boolean {
    const line = this.#line;
    while (this.take(/\s+|(?:#|\/\/)[^\n]*/y));
    return this.#line > line;
  }

  /** Text between the next character and its twin, with no escapes. */
  literal(): string {
    const end = this.#text.indexOf(this.next, this.#at + 1);
    if (end < 0) throw fault(this.place, `the quote that opens here is never closed; add ${this.next}`);
    return this.#advance(end + 1).slice(1, -1);
  }

  #escaped(plain: RegExp): string {
    const start = this.place;
    const parts = [Buffer.from(this.take(plain))];
    while (this.take(/\\/y)) {
      const code = this.take(/x[\da-fA-F]{2}|u[dD][89abAB][\da-fA-F]{2}\\u[\da-fA-F]{4}|u[\da-fA-F]{4}|[^xu]/y);
      const character = code.startsWith('u') ? (JSON.parse(`"\\${code}"`) as string) : ESCAPES.get(code);
      if (code.startsWith('x')) parts.push(Buffer.from(code.slice(1), 'hex'));
      else if (character !== undefined) parts.push(Buffer.from(character));
      else throw fault(start, 'a backslash starts no known escape; double it, or use single quotes');
      parts.push(Buffer.from(this.take(plain)));
    }
    const bytes = Buffer.concat(parts);
    if (!isUtf8(bytes)) throw fault(start, 'the \\x escapes here are not UTF-8; write the characters themselves');
    return bytes.toString();
  }

  #block(): string {
    const closing = /\n\)(?=\n|$)/g;
    closing.lastIndex = this.#at;
    if (!closing.test(this.#text)) throw fault(this.place, 'the ( here needs a ) on a line of its own');
    return this.#advance(closing.lastIndex).slice(1, -1);
  }

  scalar(): Scalar {
    const start = this.place;
    if (this.next === "'") return { data: this.literal() };
    if (this.next === '(') return { data: this.#block() };
    if (this.take(/"/y)) {
      const data = this.#escaped(/[^"\\]*/y);
      if (!this.take(/"/y)) throw fault(start, 'the quote that opens here is never closed; add "');
      return { data };
    }
    if (/[“”„‘’]/.test(this.next)) throw fault(start, 'this is a typographic quote; use " instead');
    const from = this.#at;
    const word = this.#escaped(/[^ \t\n;,\]}'\\]*/y);
    if (word === '') throw fault(start, 'a value is missing');
    if (this.#text.slice(from, this.#at).includes('\\')) return { data: word };
    if (word === 'null') return { data: null };
    // The server takes $2a$ for the start of a bcrypt hash. No variable is named like the other versions either.
    if (word.startsWith('$') && !/^\$2[abxy]\$/.test(word)) return { variable: word.slice(1) };
    return { data: FLAGS.get(word.toLowerCase()) ?? numberIn(word) ?? word };
  }
}

function numberIn(word: string): number | undefined {
  if (/^-?\d+\.\d+$/.test(word)) return Number(word);
  const [, digits, unit, binary] = NUMBER.exec(word) ?? [];
  if (digits === undefined) return undefined;
  return Number(digits) * (binary ? 1024 : 1000) ** (unit ? 'kmgtpe'.indexOf(unit.toLowerCase()) + 1 : 0);
}
