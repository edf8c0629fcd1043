// From the fields of a user, scope or rule to the permissions and limits in a JWT.
import { isIP } from 'node:net';
import type { PermissionsSpec, UserRights } from '../../api/rights.ts';
import { parseDuration, parseSize } from '../../api/units.ts';
import type { Permission, Permissions, UserPermissionLimits } from '../../jwt/claims.ts';
import { type Path, type Problem, problemAt } from '../../jwt/problem.ts';
import { subjectProblem } from '../../jwt/subjects.ts';
import { withoutPlaceholders } from '../../jwt/templates.ts';
import { type PermissionOptions, validatePermissionLimits } from '../../jwt/validate-user.ts';
import { unique } from '../compare.ts';
import { jetStreamProblems, jetStreamSubjects } from './jetstream.ts';

const PERMISSION_FIELDS = ['pub', 'sub', 'resp'];
const LIMIT_FIELDS = ['subs', 'data', 'payload', 'src', 'times', 'times_location'];

export const bytes = (size: string | number | undefined): number | undefined =>
  size === undefined ? undefined : parseSize(size);

export const nanoseconds = (duration: string | number | undefined): number | undefined =>
  duration === undefined ? undefined : parseDuration(duration);

function asNetwork(source: string): string {
  const family = isIP(source);
  return family === 0 ? source : `${source}/${family === 4 ? 32 : 128}`;
}

export function permissionClaims({ pub, sub, resp }: PermissionsSpec = {}): Permissions {
  return { pub, sub, resp: resp && { max: resp.max, ttl: nanoseconds(resp.ttl) } };
}

function writtenClaims(rights: UserRights): UserPermissionLimits {
  const { limits = {} } = rights;
  return {
    ...permissionClaims(rights.permissions),
    subs: limits.subs,
    data: bytes(limits.data),
    payload: bytes(limits.payload),
    src: limits.src?.map(asNetwork),
    times: limits.times,
    times_location: limits.times_location,
    bearer_token: rights.bearer_token,
    proxy_required: rights.proxy_required,
    allowed_connection_types: rights.allowed_connection_types,
  };
}

/** Lists are joined, and a value of `inline` wins. */
export function overlay<T>(base: T, inline: T): T {
  if (base === undefined || inline === undefined) return inline ?? base;
  if (Array.isArray(base) && Array.isArray(inline)) return unique<unknown>([...base, ...inline]) as T;
  if (typeof base !== 'object' || typeof inline !== 'object') return inline;
  const [under, over] = [base, inline] as [Record<string, unknown>, Record<string, unknown>];
  const keys = unique([...Object.keys(under), ...Object.keys(over)]);
  return Object.fromEntries(keys.map((key) => [key, overlay(under[key], over[key])])) as T;
}

const allowing = (permission: Permission | undefined, subjects: string[]): Permission => ({
  ...permission,
  allow: unique([...(permission?.allow ?? []), ...subjects]),
});

export function rightsClaims(rights: UserRights): UserPermissionLimits {
  const claims = writtenClaims(rights);
  if (rights.jetstream) claims.pub = allowing(claims.pub, jetStreamSubjects(rights.jetstream));
  if (rights.jetstream ?? rights.inboxPrefix)
    claims.sub = allowing(claims.sub, [`${rights.inboxPrefix ?? '_INBOX'}.>`]);
  return claims;
}

function rightsPath(claimPath: Path): Path {
  const field = String(claimPath[0]);
  if (PERMISSION_FIELDS.includes(field)) return ['permissions', ...claimPath];
  return LIMIT_FIELDS.includes(field) ? ['limits', ...claimPath] : claimPath;
}

/** Paths are relative to the user or scope that has these fields. */
export function rightsProblems(rights: UserRights, options: PermissionOptions = {}): Problem[] {
  const { inboxPrefix, jetstream } = rights;
  const written = [
    ...validatePermissionLimits(writtenClaims(rights), options).map(({ path, message }) => ({
      path: rightsPath(path),
      message,
    })),
    ...problemAt(
      ['inboxPrefix'],
      inboxPrefix && subjectProblem(withoutPlaceholders(inboxPrefix), { wildcards: false }),
    ),
    ...jetStreamProblems(jetstream),
  ];
  if (written.length > 0 || !(jetstream ?? inboxPrefix)) return written;
  // What is left can only come from the subjects that were added.
  return validatePermissionLimits(rightsClaims(rights), options).map(({ path, message }) => ({
    path: [path[0] === 'sub' && inboxPrefix ? 'inboxPrefix' : 'jetstream'],
    message,
  }));
}
