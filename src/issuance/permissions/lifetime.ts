// When a JWT starts, ends and is renewed. All values are seconds.
import { hash } from 'node:crypto';
import type { LifetimeSpec } from '../../api/fields.ts';
import { durationSeconds, parseTime } from '../../api/units.ts';
import { problemAt } from '../../jwt/problem.ts';
import { refuseIfAny } from '../verdict.ts';

export interface Lifetime {
  ttl?: number;
  renewBefore?: number;
  notBefore?: number;
  expiresAt?: number;
}

export const SHORTEST_TTL = 2;
/** Renewal comes early by up to this share of the time between renewals. */
const JITTER = 0.1;

export function readLifetime(spec: LifetimeSpec): Lifetime {
  const exactTtl = durationSeconds(spec.ttl);
  const ttl = exactTtl === undefined ? undefined : Math.floor(exactTtl);
  const renewBefore = durationSeconds(spec.renewBefore);
  const notBefore = parseTime(spec.notBefore);
  const expiresAt = parseTime(spec.expiresAt);
  refuseIfAny([
    ...problemAt(['spec', 'ttl'], (ttl ?? Infinity) < SHORTEST_TTL && 'must be at least 2s; leave it out for no end'),
    ...problemAt(
      ['spec', 'renewBefore'],
      renewBefore !== undefined &&
        (ttl === undefined
          ? 'needs spec.ttl; set that, or remove this'
          : (renewBefore < 1 || renewBefore > ttl - 1) && 'must be at least 1s, and at least 1s less than spec.ttl'),
    ),
    ...problemAt(['spec', 'expiresAt'], (expiresAt ?? Infinity) <= (notBefore ?? 0) && 'must be after spec.notBefore'),
  ]);
  return { ttl, renewBefore, notBefore, expiresAt };
}

/** The `exp` of a JWT that is issued now. */
export function freshExpiry({ ttl, notBefore = 0, expiresAt }: Lifetime, now: number): number | undefined {
  if (ttl === undefined) return expiresAt;
  return Math.min(Math.max(Math.floor(now), notBefore) + ttl, expiresAt ?? Infinity);
}

/** Whether a JWT that ends at `exp` lasts longer than this lifetime allows. */
export function outlives(lifetime: Lifetime, exp: number | undefined, now: number): boolean {
  return (exp ?? Infinity) > (freshExpiry(lifetime, now) ?? Infinity);
}

/** The jitter comes from the key, so every replica and restart finds the same time. */
export function renewalTime(lifetime: Lifetime, exp: number | undefined, publicKey: string): number | undefined {
  const { ttl, expiresAt = Infinity } = lifetime;
  if (exp === undefined || exp >= expiresAt) return undefined;
  if (ttl === undefined) return 0;
  const before = lifetime.renewBefore ?? ttl / 3;
  const share = parseInt(hash('sha256', publicKey).slice(0, 8), 16) / 2 ** 32;
  // A renewal in the second of issue would yield the same end, over and over.
  return Math.max(Math.floor(exp - before - share * JITTER * (ttl - before)), exp - ttl + 1);
}
