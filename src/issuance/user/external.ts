// What is different for a user of an external account. Its JWTs cannot be revoked, so each is short-lived, and status
// says how long the last one goes on working.
import type { ExternalStatus } from '../../api/external.ts';
import type { LifetimeSpec } from '../../api/fields.ts';
import { durationSeconds, formatTime } from '../../api/units.ts';
import { type Problem, problemAt } from '../../jwt/problem.ts';
import type { Lifetime } from '../permissions/lifetime.ts';
import type { Credential } from '../revocation/record.ts';
import { Verdict } from '../verdict.ts';
import { readExternalId } from '../views/external-account.ts';

const longestTtl = ({ maxTtl }: ExternalStatus): number => Math.floor(durationSeconds(maxTtl) ?? 0);

export function withinMaxTtl(lifetime: Lifetime, external: ExternalStatus | undefined): Lifetime {
  if (!external || (lifetime.ttl ?? Infinity) <= longestTtl(external)) return lifetime;
  return { ...lifetime, ttl: longestTtl(external), renewBefore: undefined };
}

export function ttlWarning({ ttl }: LifetimeSpec, external: ExternalStatus | undefined): Problem[] {
  const cut = external && Math.floor(durationSeconds(ttl) ?? 0) > longestTtl(external);
  return problemAt(['spec', 'ttl'], cut && `is longer than the account's external.maxTtl, so it is ${external.maxTtl}`);
}

/** Nothing is signed before `notBefore`. Otherwise a tenant could move it and collect a JWT for each day ahead. */
export function requireStarted({ notBefore = 0 }: Lifetime, now: number): void {
  if (now < notBefore)
    throw new Verdict('NotYetValid', `The credentials are issued at ${formatTime(notBefore)}`).until(notBefore);
}

/** Undefined for a credential that can be revoked, or has expired. */
export function stillWorks(credential: Credential | undefined, now: number): string | undefined {
  const { account, exp = 0 } = credential ?? {};
  if (!readExternalId(account) || exp <= now) return undefined;
  return `The account is external, so the last JWT cannot be revoked, and works until ${formatTime(exp)}`;
}

export function withExternalNote(verdict: Verdict, credential: Credential | undefined, now: number): Verdict {
  const message = stillWorks(credential, now);
  if (!message) return verdict;
  const endsAt = Math.min(verdict.endsAt ?? Infinity, credential?.exp ?? Infinity);
  return verdict.adding(message).until(endsAt);
}
