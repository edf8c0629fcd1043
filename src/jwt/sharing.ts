// Whether the server lets an import through, going by the exporter's JWT.
import { accountTrusts, revokingEntry } from './chain.ts';
import type { AccountClaims, ActivationClaims, Export, Import } from './claims.ts';
import { contains } from './subjects.ts';
import { exportedSubject } from './validate-imports.ts';

export function exportFor(exporter: AccountClaims | undefined, entry: Import): Export | undefined {
  return exporter?.nats.exports?.find(
    ({ type, subject }) => type === entry.type && contains(subject, exportedSubject(entry)),
  );
}

/** For an export with `account_token_position`, which needs no activation token. */
export function hasOwnKeyInPlace(offered: Export, entry: Import, importer: string): boolean {
  return exportedSubject(entry).split('.')[(offered.account_token_position ?? 0) - 1] === importer;
}

/** Why an activation token no longer opens a private export. */
export function activationFault(
  exporter: AccountClaims,
  offered: Export,
  token: ActivationClaims,
  now: number,
): 'is revoked' | 'has expired' | 'was signed by a dropped key' | undefined {
  if (revokingEntry(offered.revocations, token)) return 'is revoked';
  if ((token.exp || Infinity) <= now) return 'has expired';
  return accountTrusts(exporter, token.iss) ? undefined : 'was signed by a dropped key';
}
