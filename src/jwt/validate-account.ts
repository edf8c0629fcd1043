import {
  type AccountBody,
  type AccountLimits,
  JETSTREAM_LIMIT_FIELDS,
  UNLIMITED,
  keyOfSigningEntry,
} from './claims.ts';
import { lengthHarm } from './harm.ts';
import { type Problem, problemAt, problemsInList, publicKeyProblem, quote, under } from './problem.ts';
import { isLiteral, subjectProblem } from './subjects.ts';
import { validateExports } from './validate-exports.ts';
import { validateImports } from './validate-imports.ts';
import { validateMappings } from './validate-mappings.ts';
import { validatePermissionLimits, validatePermissions } from './validate-user.ts';
import { isWithin, validateCounts, validateInfo, validateRevocations } from './validate-values.ts';

const JETSTREAM_COUNTS = JETSTREAM_LIMIT_FIELDS.filter((field) => field !== 'max_bytes_required');

/**
 * What the server would refuse or silently drop, as far as one account shows it: cycles and imports that match no
 * export are not found here. Paths are relative to the `nats` body.
 */
export function validateAccount(body: Partial<AccountBody>, accountPublicKey: string): Problem[] {
  const { trace } = body;
  return [
    ...under(['exports'], validateExports(body.exports ?? [])),
    ...under(['imports'], validateImports(body.imports ?? [], accountPublicKey)),
    ...under(['limits'], validateLimits(body.limits ?? {})),
    ...validateSharingWithinLimits(body),
    ...under(['signing_keys'], validateSigningKeys(body.signing_keys ?? [])),
    ...validateRevocations(body.revocations, 'user'),
    ...under(['default_permissions'], validatePermissions(body.default_permissions ?? {})),
    ...under(['mappings'], validateMappings(body.mappings ?? {})),
    ...under(['authorization'], validateAuthorization(body.authorization ?? {})),
    ...problemAt(
      ['trace', 'dest'],
      trace && (subjectProblem(trace.dest, { wildcards: false }) ?? lengthHarm(trace.dest)),
    ),
    ...problemAt(
      ['trace', 'sampling'],
      !isWithin(trace?.sampling ?? 0, 0, 100) && 'sampling must be a percentage from 1 to 100',
    ),
    ...problemAt(
      ['cluster_traffic'],
      !['system', 'owner'].includes(body.cluster_traffic ?? 'system') && 'cluster traffic must be "system" or "owner"',
    ),
    ...validateInfo(body),
  ];
}

function validateLimits(limits: AccountLimits): Problem[] {
  const tiers = Object.entries(limits.tiered_limits ?? {});
  return [
    ...validateCounts(limits, ['subs', 'data', 'payload', 'imports', 'exports', 'conn', 'leaf', ...JETSTREAM_COUNTS]),
    ...problemAt(
      ['tiered_limits'],
      tiers.length > 0 &&
        JETSTREAM_LIMIT_FIELDS.some((field) => limits[field]) &&
        'with tiers the server ignores the flat JetStream limits; move those into the tiers, or remove the tiers',
    ),
    ...tiers.flatMap(([name, tier]) => [
      ...problemAt(
        ['tiered_limits', name],
        !/^R[1-9]\d*$/.test(name) && `${quote(name)} is not a tier; name it by its replica count, such as "R1" or "R3"`,
      ),
      ...under(['tiered_limits', name], validateCounts(tier, JETSTREAM_COUNTS)),
    ]),
  ];
}

/** `remedy` is for limits that the account's author cannot change. */
export function validateSharingWithinLimits(body: Partial<AccountBody>, remedy?: string): Problem[] {
  const limits = body.limits ?? {};
  const tooMany = (['imports', 'exports'] as const).flatMap((field) => {
    const limit = limits[field] ?? 0;
    const count = body[field]?.length ?? 0;
    return problemAt(
      ['limits', field],
      limit >= 0 &&
        count > limit &&
        `the limit on ${field} is ${limit} and the account has ${count}; ${remedy ?? 'raise it, or set it to -1 for unlimited'}`,
    );
  });
  if (limits.wildcards || limits.exports === UNLIMITED) return tooMany;
  const wildcards = (body.exports ?? []).flatMap(({ subject }, index) =>
    problemAt(
      ['exports', index, 'subject'],
      !isLiteral(subject) &&
        `${quote(subject)} has a wildcard, which the account's limits forbid; ${remedy ?? 'allow wildcards there, or export exact subjects'}`,
    ),
  );
  return [...tooMany, ...wildcards];
}

function validateSigningKeys(entries: NonNullable<AccountBody['signing_keys']>): Problem[] {
  const keys = entries.map(keyOfSigningEntry);
  // The server keeps the last entry of a key, so a repeat could lift a scope.
  const keyProblem = (key: string, index: number): string | false =>
    publicKeyProblem(key, 'account') ??
    (keys.indexOf(key) < index && 'this key is already listed; give each signing key and scope a key of its own');
  return entries.flatMap((entry, index) =>
    typeof entry === 'string'
      ? problemAt([index], keyProblem(entry, index))
      : [
          ...problemAt([index, 'key'], keyProblem(entry.key, index)),
          ...under([index, 'template'], validatePermissionLimits(entry.template ?? {}, { templates: true })),
        ],
  );
}

function validateAuthorization(authorization: NonNullable<AccountBody['authorization']>): Problem[] {
  const { auth_users: users = [], allowed_accounts: accounts = [], xkey } = authorization;
  return [
    ...problemAt(
      ['auth_users'],
      accounts.length > 0 &&
        users.length === 0 &&
        'allowed accounts need a service that answers logins; list the public key of its user',
    ),
    ...problemsInList(['auth_users'], users, (user) => publicKeyProblem(user, 'user')),
    ...problemsInList(['allowed_accounts'], accounts, (account) =>
      account === '*'
        ? accounts.length > 1 && '"*" already means every account; give it alone, or list only public keys'
        : publicKeyProblem(account, 'account'),
    ),
    ...problemAt(['xkey'], xkey && publicKeyProblem(xkey, 'curve')),
  ];
}
