// Telling whether two sets of claims mean the same, whoever wrote them.
import { hash } from 'node:crypto';
import { JwtError } from '../jwt/error.ts';
import { canonicalJson } from '../jwt/token.ts';

const UNLIMITED_IN_TEMPLATES = new Set(['subs', 'data', 'payload']);

function isEmpty(value: unknown): boolean {
  if (typeof value === 'object' && value !== null) return Object.keys(value).length === 0;
  return !value;
}

/** Leaves out what NATS reads as absent anyway. An empty `resp` and a template's 0 do mean something, and stay. */
export function compact<T>(value: T, parent?: string): T {
  if (Array.isArray(value)) return value.map((item: unknown) => compact(item)) as T;
  if (typeof value !== 'object' || value === null) return value;
  const kept: [string, unknown][] = [];
  for (const [key, member] of Object.entries(value as Record<string, unknown>)) {
    if (member === undefined) continue;
    const compacted = compact(member, key);
    const meaningful = key === 'resp' || (parent === 'template' && UNLIMITED_IN_TEMPLATES.has(key));
    if (meaningful || !isEmpty(compacted)) kept.push([key, compacted]);
  }
  return Object.fromEntries(kept) as T;
}

export function same(a: unknown, b: unknown): boolean {
  return a === b || canonicalJson(a) === canonicalJson(b);
}

/** 132 bits: a tenant must not be able to find two grants with one digest. */
export function digest(value: unknown): string {
  return hash('sha256', canonicalJson(value), 'base64url').slice(0, 22);
}

export function unique<T>(items: Iterable<T>): T[] {
  return [...new Set(items)];
}

/** Undefined where a key or token turns out to be unreadable. */
export function readable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof JwtError) return undefined;
    throw error;
  }
}
