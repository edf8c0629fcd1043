// Telling whether two sets of claims mean the same, whoever wrote them.
import { hash } from 'node:crypto';
import { canonicalJson } from '../jwt/token.ts';
import { MAX_CLAIM_NUMBER } from '../jwt/validate-values.ts';

const UNLIMITED_IN_TEMPLATES = new Set(['subs', 'data', 'payload']);

function isEmpty(value: unknown): boolean {
  if (typeof value === 'object' && value !== null) return Object.keys(value).length === 0;
  return !value;
}

/** Leaves out what NATS reads as absent anyway. An empty `resp` and a template's 0 do mean something, and stay. */
export function compact<T>(value: T, parent?: string): T {
  if (Array.isArray(value)) return value.map((item: unknown) => compact(item)) as T;
  // Go's greatest integer rounds up to a number that no claim can hold.
  if (typeof value === 'number') return Math.max(Math.min(value, MAX_CLAIM_NUMBER), -MAX_CLAIM_NUMBER) as T;
  if (typeof value !== 'object' || value === null) return value;
  const kept: [string, unknown][] = [];
  for (const key in value) {
    if (value[key] === undefined) continue;
    const compacted = compact(value[key], key);
    const meaningful = key === 'resp' || (parent === 'template' && UNLIMITED_IN_TEMPLATES.has(key));
    if (meaningful || !isEmpty(compacted)) kept.push([key, compacted]);
  }
  return Object.fromEntries(kept) as T;
}

/** 132 bits: a tenant must not be able to find two sets of rights with one digest. */
export function digest(value: unknown): string {
  return hash('sha256', canonicalJson(value), 'base64url').slice(0, 22);
}

export function unique<T>(items: Iterable<T>): T[] {
  return [...new Set(items)];
}
