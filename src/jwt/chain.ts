// Whose signature counts, and what ends a token: the links of the chain of trust.
import {
  type AccountClaims,
  type ActivationClaims,
  type OperatorClaims,
  type UserClaims,
  type UserScope,
  keyOfSigningEntry,
} from './claims.ts';

/** The account that a user or an activation belongs to. */
export const accountKeyOf = ({ iss, nats }: UserClaims | ActivationClaims): string => nats.issuer_account ?? iss;

export function scopeOf(account: AccountClaims | undefined, key: string): UserScope | undefined {
  const entry = account?.nats.signing_keys?.findLast((each) => keyOfSigningEntry(each) === key);
  return typeof entry === 'string' ? undefined : entry;
}

export function accountTrusts({ sub, nats }: AccountClaims, key: string): boolean {
  return key === sub || (nats.signing_keys ?? []).some((each) => keyOfSigningEntry(each) === key);
}

export function operatorTrusts({ sub, nats }: OperatorClaims, key: string): boolean {
  return key === sub ? !nats.strict_signing_key_usage : (nats.signing_keys ?? []).includes(key);
}

/** The entry that revokes a token: its key, or `*`. */
export function revokingEntry(
  revocations: Record<string, number> | undefined,
  { sub, iat }: { sub: string; iat: number },
): string | undefined {
  return [sub, '*'].find((key) => (revocations?.[key] ?? -1) >= iat);
}

export function lifetimeRefusal(what: string, { exp, nbf }: { exp?: number; nbf?: number }, now: number): string[] {
  if (exp && exp < now) return [`${what} has expired`];
  return nbf && nbf > now ? [`${what} is not valid yet`] : [];
}
