// YAML and JSON as kubectl reads them, with the line of every field.
//
// The `yaml` package knows the position of every node, which would save `lineListener`. But version 2.9 takes three
// times the CPU of all this file on 10,000 users, and 28 times on a map of 20,000 keys, since it compares each key
// with every other. It also limits how often aliases are used, and not how much text they expand to.
import { FAILSAFE_SCHEMA, type LoadOptions, type State, Type, YAMLException, loadAll } from 'js-yaml';
import type { Path } from '../../jwt/problem.ts';

export const MAX_DEPTH = 64;
/** What aliases may add to a file, in values. Text counts as one value for each 16 characters. */
export const MAX_ALIAS_VALUES = 1_000_000;

export interface Document {
  /** A copy with aliases expanded, and without fields that are null. */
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

export const isMap = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export function valueAt(value: unknown, path: Path): unknown {
  return path.reduce<unknown>(
    (parent, step) =>
      typeof parent === 'object' && parent !== null && Object.hasOwn(parent, step)
        ? (parent as Record<string, unknown>)[step]
        : undefined,
    value,
  );
}

interface Node {
  line: number;
  children: Node[];
  value?: unknown;
  isKey?: boolean;
}

/** For each map and list, the lines of its members. */
type Lines = WeakMap<object, Map<string | number, number>>;

const COLON_AHEAD = /[ \t]*:/y;

/** js-yaml tells where each node opens and closes, and what it came to. */
function lineListener(lines: Lines, firstLine: number): LoadOptions['listener'] {
  const open: Node[] = [];
  return (event: string, { line, input, position, result }: State) => {
    if (event === 'open') return void open.push({ line: firstLine + line, children: [] });
    const { children, ...node } = open.pop() as Node;
    COLON_AHEAD.lastIndex = position;
    open.at(-1)?.children.push({ ...node, children: [], value: result, isKey: COLON_AHEAD.test(input) });
    if (typeof result !== 'object' || result === null || lines.has(result)) return;
    const members = new Map<string | number, number>();
    lines.set(result, members);
    if (!Array.isArray(result)) {
      for (const child of children) if (child.isKey) members.set(String(child.value), child.line);
      return;
    }
    // An empty item may have no node.
    let next = 0;
    for (const [index, item] of result.entries()) {
      if (children[next] && children[next]?.value === item) members.set(index, children[next++]?.line ?? node.line);
    }
  };
}

class OverLimit extends Error {}

function expand(value: unknown, budget: { left: number }, depth = 0): unknown {
  budget.left -= 1 + (typeof value === 'string' ? value.length / 16 : 0);
  if (budget.left < 0) throw new OverLimit(`aliases expand to more than ${MAX_ALIAS_VALUES} values; use fewer`);
  if (depth > MAX_DEPTH) throw new OverLimit(`it nests deeper than ${MAX_DEPTH} levels, or an alias contains itself`);
  if (Array.isArray(value)) return value.map((item) => expand(item, budget, depth + 1));
  if (!isMap(value)) return value;
  const fields = Object.entries(value).map(([key, member]) => {
    budget.left -= key.length / 16;
    return [key, expand(member, budget, depth + 1)] as const;
  });
  return Object.fromEntries(fields.filter(([, member]) => member !== null));
}

/** Documents are read one by one, so that a fault in one does not hide the others. */
function* split(text: string): Generator<{ text: string; line: number }> {
  const isJson = text.trimStart().startsWith('{');
  let part: string[] = [];
  let line = 1;
  let inDirectives = false;
  for (const current of text.split('\n')) {
    // Tools such as jq print one JSON object after another.
    const nextJson = isJson && current.startsWith('{') && part.findLast(Boolean)?.trimEnd().endsWith('}');
    const marker = /^---(\s|$)/.test(current);
    const directive = /^%(YAML|TAG) /.test(current);
    if (!inDirectives && (marker || directive || nextJson)) {
      yield { text: `${part.join('\n')}\n`, line };
      line += part.length;
      part = [];
    }
    inDirectives = directive || (inDirectives && !marker);
    part.push(current);
  }
  yield { text: part.join('\n'), line };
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

function syntaxFault(error: YAMLException, part: { text: string; line: number }): SyntaxFault {
  const lines = part.text.trimEnd().split('\n');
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

export function parseDocuments(text: string): { documents: Document[]; faults: SyntaxFault[] } {
  const documents: Document[] = [];
  const faults: SyntaxFault[] = [];
  const lines: Lines = new WeakMap();
  const budget = { left: text.length + MAX_ALIAS_VALUES };
  for (const part of split(text)) {
    const limits = { maxDepth: MAX_DEPTH, maxTotalMergeKeys: MAX_ALIAS_VALUES };
    const options = { ...limits, schema: KUBERNETES_SCHEMA, listener: lineListener(lines, part.line) };
    try {
      for (const root of loadAll(part.text, null, options)) {
        if (root === null || root === undefined) continue;
        const lineOf = (path: Path): number => {
          let line = lines.get(root)?.values().next().value ?? part.line;
          let parent: unknown = root;
          for (const step of path) {
            line = lines.get(parent as object)?.get(step) ?? line;
            parent = valueAt(parent, [step]);
          }
          return line;
        };
        documents.push({ value: expand(root, budget), lineOf });
      }
    } catch (error) {
      if (error instanceof YAMLException) faults.push(syntaxFault(error, part));
      else if (error instanceof OverLimit) faults.push({ line: part.line, message: error.message });
      else throw error;
      if (budget.left < 0) break;
    }
  }
  return { documents, faults };
}
