// What the API server would refuse in a spec, in words that help with a file.
import * as z from 'zod';
import type { Kind } from '../../api/kinds.ts';
import { isObject } from '../../common/json.ts';
import { memoize } from '../../issuance/memo.ts';
import { UNKNOWN_FIELD, schemaProblems } from '../../issuance/spec.ts';
import { type Path, type Problem, quote } from '../../jwt/problem.ts';
import { closest } from './spelling.ts';
import { valueAt } from './yaml.ts';

export interface FieldProblem extends Problem {
  /** For a misspelt field, the name that was meant. */
  meant?: string;
}

interface Shape {
  properties?: Record<string, Shape>;
  additionalProperties?: Shape | boolean;
  items?: Shape;
  'x-kubernetes-list-map-keys'?: string[];
}

const shapeOf = memoize((kind: Kind): Shape => z.toJSONSchema(kind.spec) as Shape);
const hasKeyedList = memoize((shape: Shape): boolean => JSON.stringify(shape).includes('x-kubernetes-list-map-keys'));

function member(shape: Shape | undefined, step: string | number): Shape | undefined {
  if (typeof step === 'number') return shape?.items;
  const found = valueAt(shape?.properties, [step]) ?? shape?.additionalProperties;
  return isObject(found) ? found : undefined;
}

export function unknownField(path: Path, known: string[], siblings: unknown): FieldProblem {
  const free = known.filter((name) => valueAt(siblings, [name]) === undefined);
  const word = String(path.at(-1));
  // Such as `publish` for `pub`, or `account` for `accountRef`.
  const related = free.filter((name) => word.length > 2 && (word.startsWith(name) || name.startsWith(word)));
  const meant = closest(word, free) ?? (related.length === 1 ? related[0] : undefined);
  return { path, meant, message: meant ? `is not a known field; did you mean ${meant}?` : UNKNOWN_FIELD };
}

/** YAML gives a bare word a type of its own, and quotes take it away. */
export function withQuotingHint({ path, message }: Problem, value: unknown): Problem {
  const hint = (remedy: string): Problem => ({ path, message: `${message}; ${remedy}` });
  if (message.startsWith('must be text') && ['number', 'boolean'].includes(typeof value)) {
    return hint(`YAML reads this as ${String(value)}, so put it in quotes`);
  }
  if (typeof value !== 'string') return { path, message };
  if (/^must be (true or false|a whole number|a number$)/.test(message) && /^(true|false|-?\d+)$/.test(value)) {
    return hint('remove the quotes');
  }
  if (/^[\u2018\u201c]/.test(value)) return hint('use straight quotes, not typographic ones');
  return value === value.trim() ? { path, message } : hint('it starts or ends with white space');
}

function repeatedEntries(shape: Shape | undefined, value: unknown, path: Path): Problem[] {
  if (!shape || !hasKeyedList(shape)) return [];
  if (isObject(value)) {
    return Object.keys(value).flatMap((key) => repeatedEntries(member(shape, key), value[key], [...path, key]));
  }
  if (!Array.isArray(value)) return [];
  const [key] = shape['x-kubernetes-list-map-keys'] ?? [];
  const names = new Set<unknown>();
  return value.flatMap((item, index) => {
    const name = key && valueAt(item, [key]);
    const repeated = typeof name === 'string' && names.has(name);
    names.add(name);
    if (!repeated) return repeatedEntries(shape.items, item, [...path, index]);
    return [{ path: [...path, index], message: `an earlier entry has the ${key} ${quote(name)} too; rename one` }];
  });
}

export function specProblems(kind: Kind, spec: unknown): FieldProblem[] {
  const problems = schemaProblems(kind.spec, spec).map((problem): FieldProblem => {
    const inSpec = problem.path.slice(1);
    if (problem.message !== UNKNOWN_FIELD) return withQuotingHint(problem, valueAt(spec, inSpec));
    const parent = inSpec.slice(0, -1);
    const known = Object.keys(parent.reduce(member, shapeOf(kind))?.properties ?? {});
    return unknownField(problem.path, known, valueAt(spec, parent));
  });
  // A required field that is misspelt is one mistake, not two.
  const meant = new Set(problems.flatMap(({ path, meant }) => (meant ? JSON.stringify(path.with(-1, meant)) : [])));
  return [
    ...problems.filter(({ path }) => !meant.has(JSON.stringify(path))),
    ...repeatedEntries(shapeOf(kind), spec, ['spec']),
  ];
}
