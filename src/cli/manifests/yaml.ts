// YAML and JSON as kubectl reads them, with the line of every field.
//
// The `yaml` package knows the position of every node, which would save `LineRecorder`. But version 2.9 takes three
// times the CPU of all this file on 10,000 users, and 28 times on a map of 20,000 keys, since it compares each key
// with every other. It also limits how often aliases are used, and not how much text they expand to.
import { FAILSAFE_SCHEMA, type State, Type, YAMLException, loadAll } from 'js-yaml';
import { isObject } from '../../common/json.ts';
import type { Path } from '../../jwt/problem.ts';
import { LineRecorder } from './lines.ts';

export const MAX_DEPTH = 64;
/** What aliases may add to a file, in values. Text counts as one value for each 16 characters. */
export const MAX_ALIAS_VALUES = 1_000_000;
/** What one document may hold, since a value of two bytes takes a hundred in memory. 32 MiB of objects hold fewer. */
export const MAX_VALUES = 3_000_000;
/** Progress is reported after this many values. */
const PROGRESS_STEP = 4096;

export interface Document {
  /** With aliases expanded, and without fields that are null. */
  value: unknown;
  /** The line of a field, or of the nearest one above it that exists. */
  lineOf(path: Path): number;
}

export interface SyntaxFault {
  line: number;
  message: string;
}

const scalar = (tag: string, pattern: RegExp, construct: (text: string) => unknown): Type =>
  new Type(`tag:yaml.org,2002:${tag}`, { kind: 'scalar', resolve: (text) => pattern.test(text ?? ''), construct });

function integer(text: string): number {
  const digits = text.replace(/[-+_]/g, '');
  return (text.startsWith('-') ? -1 : 1) * Number(/^0[0-7]+$/.test(digits) ? `0o${digits}` : digits);
}

// Kubernetes reads YAML 1.1, where `no` is false and `010` is 8, but it leaves times as text.
const KUBERNETES_SCHEMA = FAILSAFE_SCHEMA.extend({
  implicit: [
    scalar('null', /^(~|null|Null|NULL|)$/, () => null),
    scalar('bool', /^([yYnN]|[yY]es|YES|[nN]o|NO|[tT]rue|TRUE|[fF]alse|FALSE|[oO]n|ON|[oO]ff|OFF)$/, (text) =>
      /^(y|t|on)/i.test(text),
    ),
    scalar('int', /^[-+]?(\d[\d_]*|0x[\da-fA-F][\da-fA-F_]*|0o[0-7][0-7_]*|0b[01][01_]*)$/, integer),
    scalar('float', /^[-+]?(\.\d+|\d[\d_]*(\.\d*)?)([eE][-+]?\d{1,2})?$/, (text) => Number(text.replaceAll('_', ''))),
    scalar('merge', /^<<$/, (text) => text),
  ],
});

export function valueAt(value: unknown, path: Path): unknown {
  return path.reduce<unknown>(
    (parent, step) =>
      typeof parent === 'object' && parent !== null && Object.hasOwn(parent, step)
        ? (parent as Record<string, unknown>)[step]
        : undefined,
    value,
  );
}

class OverLimit extends Error {}

function expand(value: unknown, budget: { left: number }, depth = 0): unknown {
  budget.left -= 1 + (typeof value === 'string' ? value.length / 16 : 0);
  if (budget.left < 0) throw new OverLimit(`aliases expand to more than ${MAX_ALIAS_VALUES} values; use fewer`);
  if (depth > MAX_DEPTH) throw new OverLimit(`it nests deeper than ${MAX_DEPTH} levels, or an alias contains itself`);
  if (Array.isArray(value)) return value.map((item) => expand(item, budget, depth + 1));
  if (!isObject(value)) return value;
  const fields = Object.entries(value).map(([key, member]) => {
    budget.left -= key.length / 16;
    return [key, expand(member, budget, depth + 1)] as const;
  });
  return Object.fromEntries(fields.filter(([, member]) => member !== null));
}

/** For a document without aliases, where no value is shared. It saves the memory of a copy. */
function dropNulls(value: unknown): unknown {
  if (Array.isArray(value)) value.forEach(dropNulls);
  if (!isObject(value)) return value;
  for (const key in value) if (dropNulls(value[key]) === null) delete value[key];
  return value;
}

interface Part {
  text: string;
  line: number;
  /** Where it starts in the file, in characters. */
  offset: number;
}

function countLines(text: string): number {
  let lines = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) lines++;
  return lines;
}

/** Documents are read one by one, so that a fault in one does not hide the others. */
function* split(text: string): Generator<Part> {
  const isJson = /^\s*\{/.test(text);
  let [offset, line] = [0, 1];
  let inDirectives = false;
  for (const { 0: start, index } of text.matchAll(/(?<![^\n])(?:---(?=\s|$)|%(?:YAML|TAG) |\{)/g)) {
    const before = text.slice(offset, index);
    // Tools such as jq print one JSON object after another.
    if (start === '{' && !(isJson && before.trimEnd().endsWith('}'))) continue;
    if (!inDirectives) {
      yield { text: before, line, offset };
      [offset, line] = [index, line + countLines(before)];
    }
    inDirectives = start.startsWith('%') || (inDirectives && start !== '---');
  }
  yield { text: text.slice(offset), line, offset };
}

const LIKELY_CAUSES: [RegExp, string][] = [
  [/^ *\t/, 'indent with spaces, not tabs'],
  [/[\u00a0\u202f]/, 'there is a no-break space here; use ordinary spaces'],
  [/^ *```/, 'remove the Markdown fence'],
  [/^\s*\/[/*]/, 'comments start with #, and JSON has none'],
  [/^(<{7}|={7}|>{7})/, 'this looks like an unresolved merge conflict'],
  [/([-:] +|[[,] *)(\*([.,\] ]|$)|>[,\]])/, 'put a subject that starts with * or > in quotes'],
  [/\{\{/, 'put text with {{ in quotes, or render the template first'],
];

function syntaxFault(error: YAMLException, part: Part): SyntaxFault {
  const lines = part.text.trimEnd().split('\n', (error.mark?.line ?? 0) + 1);
  const index = Math.min(error.mark?.line ?? 0, lines.length - 1);
  const line = part.line + index;
  if (error.reason.includes('maxDepth')) return { line, message: `it nests deeper than ${MAX_DEPTH} levels` };
  if (error.reason === 'duplicated mapping key') {
    return { line, message: 'this field is given twice; remove one, or put --- between two objects' };
  }
  // Not the error's own message: that quotes the lines around it, which may hold a seed.
  // The parser often stumbles only a line or two after the cause.
  const cause = [index, index - 1, index - 2]
    .map((at) => LIKELY_CAUSES.find(([pattern]) => pattern.test(lines[at] ?? ''))?.[1])
    .find(Boolean);
  return { line, message: `not valid YAML or JSON: ${error.reason.slice(0, 200)}${cause ? `; ${cause}` : ''}` };
}

function readPart(part: Part, budget: { left: number }, onProgress: (characters: number) => void): Document[] {
  const recorder = new LineRecorder(part.line);
  const listener = (event: string, state: State): void => {
    recorder.record(event, state);
    if (recorder.values % PROGRESS_STEP === 0) onProgress(part.offset + state.position);
    if (recorder.values <= MAX_VALUES) return;
    throw new OverLimit(`this document has more than ${MAX_VALUES} values; split it with ---, or into files`);
  };
  const options = { maxDepth: MAX_DEPTH, maxTotalMergeKeys: MAX_ALIAS_VALUES, schema: KUBERNETES_SCHEMA, listener };
  const roots = loadAll(part.text, null, options);
  const aliased = recorder.anchored.size > 0;
  // What is written out is not charged to the aliases.
  if (aliased) budget.left += recorder.values + part.text.length / 16;
  return roots.flatMap((root, index) => {
    if (root === null || root === undefined) return [];
    return { value: aliased ? expand(root, budget) : dropNulls(root), lineOf: recorder.finder(index) };
  });
}

/** Reads a document only when it is asked for, so that the earlier ones need not stay in memory. */
export function* readDocuments(
  text: string,
  onProgress: (characters: number) => void = () => {},
): Generator<Document | SyntaxFault> {
  const budget = { left: MAX_ALIAS_VALUES };
  for (const part of split(text)) {
    try {
      yield* readPart(part, budget, onProgress);
    } catch (error) {
      if (error instanceof YAMLException) yield syntaxFault(error, part);
      else if (error instanceof OverLimit) yield { line: part.line, message: error.message };
      else throw error;
      if (budget.left < 0) return;
    }
  }
}
