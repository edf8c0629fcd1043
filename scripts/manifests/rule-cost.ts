// The API server refuses a CRD whose CEL rules could cost too much, going by the schema's maxima alone.
import type { Schema } from './crds.ts';

const RULES = 'x-kubernetes-validations';
const MOST_PER_RULE = 10_000_000;
const REQUEST_BYTES = 3 * 1024 * 1024;
/** For what a rule does besides reading its text. */
const OVERHEAD = 20;

export const rulesOf = (schema: Schema): { rule: string; message?: string }[] =>
  (schema[RULES] as { rule: string }[] | undefined) ?? [];

const isText = (schema: Schema): boolean => schema.type === 'string' || 'x-kubernetes-int-or-string' in schema;
const maximum = (value: unknown): number => (typeof value === 'number' ? value : Infinity);

/** Of one evaluation of a rule that reads its text once. It is a little above the API server's estimate. */
function cost(schema: Schema, rule: string): number {
  // Before Kubernetes 1.34 an int-or-string counts as filling the request, whatever its maxLength.
  const plain = schema.type === 'string';
  const reading = Math.ceil(Math.min(plain ? maximum(schema.maxLength) * 4 + 1 : Infinity, REQUEST_BYTES) / 10);
  const pattern = /matches\(r'(.*)'\)/.exec(rule)?.[1] ?? '';
  return reading * (Math.max(1, Math.ceil(pattern.length / 4)) + (plain ? 0 : 1)) + OVERHEAD;
}

/** Drops the rules on text that are too dear where they stand, which is in lists within lists and in maps. */
export function withAffordableRules(schema: Schema, occurrences = 1): Schema {
  const { items, properties, additionalProperties: values } = schema;
  const result = { ...schema };
  if (isText(schema) && rulesOf(schema).some(({ rule }) => cost(schema, rule) * occurrences > MOST_PER_RULE)) {
    delete result[RULES];
  }
  if (items) result.items = withAffordableRules(items, occurrences * maximum(schema.maxItems));
  if (typeof values === 'object') {
    result.additionalProperties = withAffordableRules(values, occurrences * maximum(schema.maxProperties));
  }
  if (properties) {
    result.properties = Object.fromEntries(
      Object.entries(properties).map(([name, property]) => [name, withAffordableRules(property, occurrences)]),
    );
  }
  return result;
}
