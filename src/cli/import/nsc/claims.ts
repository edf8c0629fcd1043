// From claims to the fields of a spec that yield them again.
import type { AccountLimitsSpec } from '../../../api/account-limits.ts';
import type { LifetimeSpec } from '../../../api/fields.ts';
import { RESERVED_TAG_PREFIX } from '../../../api/names.ts';
import type { PermissionsSpec, UserRights } from '../../../api/rights.ts';
import type { ExportSpec } from '../../../api/sharing.ts';
import { formatOptionalTime } from '../../../api/units.ts';
import { compact } from '../../../issuance/compare.ts';
import {
  type AccountClaims,
  type AccountLimits,
  type Export,
  type Permissions,
  type UserClaims,
  type UserPermissionLimits,
  claimsSchema,
} from '../../../jwt/claims.ts';
import { type Path, formatPath, quote } from '../../../jwt/problem.ts';
import type { Conversion } from '../conversion.ts';
import { asCount, asDuration, asSize } from '../units.ts';

const SIZES = /^(data|payload|.*_storage|.*_stream_bytes)$/;

export function permissionsSpec({ pub, sub, resp }: Permissions = {}): PermissionsSpec {
  return { pub, sub, resp: resp && { max: resp.max, ttl: asDuration(resp.ttl) } };
}

export function rightsSpec(claims: UserPermissionLimits): UserRights {
  const { subs, data, payload, src, times, times_location, bearer_token, proxy_required } = claims;
  const types = claims.allowed_connection_types?.map((type) => type.toUpperCase());
  const rights = compact({
    permissions: permissionsSpec(claims),
    bearer_token,
    proxy_required,
    allowed_connection_types: types as UserRights['allowed_connection_types'],
  });
  // Not compacted: in a scope, 0 and absent differ.
  const numbers = { subs: asCount(subs), data: asSize(data), payload: asSize(payload) };
  return { ...rights, limits: { ...numbers, ...compact({ src, times, times_location }) } };
}

export function limitsSpec({ tiered_limits: tiers, ...flat }: AccountLimits = {}): AccountLimitsSpec {
  const written = (field: string, value: number | boolean | undefined): unknown =>
    typeof value === 'number' ? (SIZES.test(field) ? asSize(value) : asCount(value)) : value;
  const limits = Object.fromEntries(Object.entries(flat).map(([field, value]) => [field, written(field, value)]));
  const tiered = Object.entries(tiers ?? {}).map(([tier, each]) => [tier, limitsSpec(each)] as const);
  return { ...limits, tiered_limits: Object.fromEntries(tiered) };
}

export function exportSpec({ response_threshold, service_latency: latency, ...claims }: Export): ExportSpec {
  return {
    ...claims,
    response_threshold: asDuration(response_threshold),
    service_latency: latency && { ...latency, sampling: latency.sampling || 'headers' },
  };
}

export function lifetimeSpec({ nbf, exp }: { nbf?: number; exp?: number }): LifetimeSpec {
  return { notBefore: formatOptionalTime(nbf), expiresAt: formatOptionalTime(exp) };
}

function missingPaths(source: unknown, known: unknown, path: Path): Path[] {
  if (typeof source !== 'object' || source === null) return [];
  return Object.entries(source).flatMap(([key, value]) => {
    const here = [...path, Array.isArray(source) ? Number(key) : key];
    if (!Object.hasOwn(known as object, key)) return [here];
    return missingPaths(value, (known as Record<string, unknown>)[key], here);
  });
}

/** Without the claims that no spec can give, each of which is reported. */
export function knownClaims<T extends AccountClaims | UserClaims>(claims: T, about: string, out: Conversion): T {
  const known = claimsSchema.parse(claims) as T;
  for (const path of missingPaths(claims, known, [])) {
    out.remark('lost', about, `the claim ${formatPath(path)}, which this version does not know`);
  }
  known.nats.tags = known.nats.tags?.filter((tag) => {
    const reserved = tag.trim().toLowerCase().startsWith(RESERVED_TAG_PREFIX);
    if (reserved) out.remark('lost', about, `the tag ${quote(tag)}; ${RESERVED_TAG_PREFIX} is kept for the operator`);
    return !reserved;
  });
  return known;
}
