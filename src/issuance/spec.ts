// Checking a spec against its schema. The API server has checked most of it, but an object may predate the CRD.
import * as z from 'zod';
import { RESERVED_TAG_PREFIX } from '../api/names.ts';
import { type Path, type Problem, problemsInList, quote } from '../jwt/problem.ts';
import { unique } from './compare.ts';
import { memoize } from './memo.ts';
import { refuseIfAny } from './verdict.ts';

const TYPE_NAMES: Record<string, string> = {
  string: 'text',
  array: 'a list',
  object: 'a map of fields',
  record: 'a map',
  boolean: 'true or false',
  number: 'a number',
  int: 'a whole number',
};

function plainWords(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'invalid_type') {
    const type = TYPE_NAMES[issue.expected] ?? issue.expected;
    return issue.input === undefined ? `is required; give ${type}` : `must be ${type}`;
  }
  if (issue.code === 'invalid_value') return `must be one of ${issue.values.map(String).join(', ')}`;
  if (issue.code === 'too_small' && issue.minimum === 1 && issue.origin !== 'number') return 'must not be empty';
  if (issue.code === 'too_big' && (Array.isArray(issue.input) || typeof issue.input === 'string')) {
    const [unit, remedy] = Array.isArray(issue.input) ? ['entries', 'remove some'] : ['characters', 'shorten it'];
    return `has ${issue.input.length} ${unit}, and may have at most ${issue.maximum}; ${remedy}`;
  }
  return undefined;
}

export const UNKNOWN_FIELD = 'is not a known field; remove it or correct its spelling';

/** Nearly every spec is valid, and a compiled schema tells that several times faster. */
const compiled = memoize((schema: z.ZodType) => z.compile(schema));

export function schemaProblems(schema: z.ZodType, spec: unknown): Problem[] {
  if (z.validate(compiled(schema), spec)) return [];
  return (schema.safeParse(spec, { error: plainWords }).error?.issues ?? []).flatMap((issue) => {
    const path = ['spec', ...issue.path.filter((step) => typeof step !== 'symbol')];
    if (issue.code !== 'unrecognized_keys') return [{ path, message: issue.message }];
    return issue.keys.map((key) => ({ path: [...path, key], message: UNKNOWN_FIELD }));
  });
}

export function requireValid(schema: z.ZodType, spec: unknown): void {
  refuseIfAny(schemaProblems(schema, spec));
}

/** As Go's library writes them, which is how the server compares them. */
export function normalTags(tags: string[] = []): string[] {
  return unique(tags.map((tag) => tag.trim().toLowerCase()).filter(Boolean));
}

export function tagProblems(path: Path, tags: string[] | undefined): Problem[] {
  return problemsInList(
    path,
    tags,
    (tag) =>
      tag.trim().toLowerCase().startsWith(RESERVED_TAG_PREFIX) &&
      `${quote(tag)} starts with ${RESERVED_TAG_PREFIX}, which is kept for the operator's own tags; rename it`,
  );
}
