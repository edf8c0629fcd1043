// The values of a server configuration, and typed access to them. No message shows a value: it may be a password.
import { parseDuration } from '../../../api/units.ts';
import { quote } from '../../../jwt/problem.ts';
import { CommandError } from '../../failure.ts';
import { NOT_UTF8 } from '../../text.ts';
import { withoutHashes } from '../hide.ts';

export interface Place {
  file: string;
  line: number;
}

export interface Value extends Place {
  data: string | number | boolean | null | Value[] | Map<string, Value>;
  /** Roughly its bytes once every variable is written out. */
  weight: number;
  /** The levels of lists and blocks in it. */
  height: number;
  /** The variable that it came from. */
  variable?: string;
  /** Something refers to it as a variable, so its key need not be a setting. */
  referenced?: boolean;
}

export const where = ({ file, line }: Place): string => `${file}:${line}`;

export function fault(place: Place, message: string): CommandError {
  return new CommandError(withoutHashes(`${where(place)}: ${message}`));
}

export function asBlock(value: Value, what: string): Map<string, Value> {
  if (value.data instanceof Map) return value.data;
  throw fault(value, `${what} must be a block in { }`);
}

export function asList(value: Value | undefined, what: string): Value[] {
  if (!value) return [];
  if (Array.isArray(value.data)) return value.data;
  throw fault(value, `${what} must be a list in [ ]`);
}

/** The server takes any bytes, and so does the import, except in what it carries over. */
export function requireUtf8(text: string, place: Place, what: string): string {
  if (!text.includes(NOT_UTF8)) return text;
  throw fault(place, `${what} is not UTF-8, and its code page cannot be told for sure; save the file as UTF-8`);
}

export function asText(value: Value, what: string): string {
  if (typeof value.data === 'string') return requireUtf8(value.data, value, what);
  if (value.data === null) throw fault(value, `${what} is null, which the server takes as a word; remove or quote it`);
  throw fault(value, `${what} must be text; put it in quotes`);
}

/** One text, or a list of them. */
export function asTexts(value: Value | undefined, what: string): string[] {
  if (!value) return [];
  return (Array.isArray(value.data) ? value.data : [value]).map((item) => asText(item, what));
}

export function asInteger(value: Value, what: string): number {
  if (typeof value.data === 'number' && Number.isInteger(value.data)) return value.data;
  throw fault(value, `${what} must be a whole number, such as 100 or 10MB, without quotes`);
}

export function asFlag(value: Value, what: string): boolean {
  if (typeof value.data === 'boolean') return value.data;
  throw fault(value, `${what} must be true or false, without quotes`);
}

export function asPercentage(value: Value, what: string): number {
  const { data } = value;
  const share = typeof data === 'string' && /^\d+%?$/.test(data) ? parseInt(data) : data;
  if (typeof share === 'number' && Number.isInteger(share) && share >= 0 && share <= 100) return share;
  throw fault(value, `${what} must be a percentage from 0 to 100`);
}

export function asNanoseconds(value: Value, what: string): number {
  const text = typeof value.data === 'string' ? value.data.replace(/[µμ]s/g, 'us') : '';
  const nanoseconds = parseDuration(text.replace(/^[-+]/, ''));
  if (nanoseconds === undefined) throw fault(value, `${what} must be a duration in quotes, such as "1m"`);
  return text.startsWith('-') ? -1 : nanoseconds;
}

/** A block's settings. `known` has the other names of each, and case does not matter. */
export class Settings<Name extends string> {
  readonly #values = new Map<string, Value>();

  /** With `partial`, settings that are not listed are somebody else's concern, and no fault. */
  constructor(block: Value, what: string, known: Record<Name, string[]>, { partial = false } = {}) {
    const names = Object.keys(known) as Name[];
    for (const [key, value] of asBlock(block, what)) {
      const name = names.find((each) => each === key.toLowerCase() || known[each].includes(key.toLowerCase()));
      if (name && this.#values.has(name)) {
        throw fault(value, `${what} sets ${name} under two spellings, and the server takes either; remove one`);
      }
      if (name) this.#values.set(name, value);
      else if (!partial && !value.referenced) {
        // Beside a password, a stray key may be the rest of it.
        const shown = names.includes('password' as Name) ? 'a setting here' : `the setting ${quote(key)}`;
        throw fault(value, `${shown} is not known in ${what}; use one of ${names.join(', ')}`);
      }
    }
  }

  get(name: Name): Value | undefined {
    return this.#values.get(name);
  }

  read<T>(name: Name, as: (value: Value, what: string) => T): T | undefined {
    const value = this.get(name);
    return value && as(value, name);
  }
}

/** One setting of a block that may be absent. */
export function setting(block: Value | undefined, what: string, name: string, ...aliases: string[]): Value | undefined {
  return block && new Settings(block, what, { [name]: aliases }, { partial: true }).get(name);
}
