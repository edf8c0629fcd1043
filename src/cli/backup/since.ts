// Whether an account or user of a backup has lost its access since.
import type { NatsAccount } from '../../api/account.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import type { Revocation } from '../../api/status.ts';
import type { NatsUser } from '../../api/user.ts';
import { loginSlot } from '../../issuance/keys/slots.ts';
import { recordedCredential } from '../../issuance/revocation/record.ts';
import { isTombstoneJwt } from '../../issuance/revocation/tombstone.ts';
import { isLockedOut, signedClaims } from '../../issuance/views/signed-account.ts';
import { accountTrusts } from '../../jwt/chain.ts';
import type { AccountClaims, Revocations } from '../../jwt/claims.ts';
import type { AccountEvidence } from './evidence.ts';
import type { Contents } from './snapshot.ts';

export interface Doubt {
  /** False where the trace that a deletion leaves would be gone by now, so that there is no telling. */
  certain: boolean;
  why: string;
}

const BEING_DELETED: Doubt = { certain: true, why: 'it was being deleted when the backup was made' };

export function accountDoubt(account: NatsAccount, evidence: AccountEvidence | undefined): Doubt | undefined {
  if (account.metadata.deletionTimestamp) return BEING_DELETED;
  const saved = signedClaims(account);
  const newest = evidence?.jwts[0]?.claims;
  if (newest && isTombstoneJwt(newest)) return { certain: true, why: 'it was deleted since' };
  if (isLockedOut(newest) && !isLockedOut(saved)) return { certain: true, why: 'it was locked out since' };
  if (saved && evidence?.present === false) {
    return { certain: false, why: 'the servers do not have it: it was deleted since, or they lost their storage' };
  }
  return undefined;
}

export interface AccountSince {
  saved: AccountClaims | undefined;
  newest: AccountClaims;
  /** Whether it was signed again after the backup. */
  changed: boolean;
  /** Signed or not. */
  revocations: Revocations;
}

export function userDoubt(user: NatsUser, account: AccountSince | undefined, now: number): Doubt | undefined {
  if (user.metadata.deletionTimestamp) return BEING_DELETED;
  const credential = recordedCredential(user.status);
  // What revoked it then is in the backup too.
  if (!account || credential?.revoked) return undefined;
  const { newest, changed, revocations } = account;
  if (credential && (revocations[credential.publicKey] ?? 0) >= credential.iat) {
    return { certain: true, why: 'its JWT was revoked since: it was deleted, rotated or edited' };
  }
  if (!changed) return undefined;
  const unsure = (why: string): Doubt => ({ certain: false, why: `${why}, so a deletion would have left no trace` });
  if (!credential) return unsure('it had no key yet');
  if ((revocations['*'] ?? 0) >= credential.iat)
    return { certain: false, why: 'all users of its account were revoked since' };
  if (!accountTrusts(newest, credential.issuer)) return unsure('its signing key was dropped since');
  return (credential.exp ?? Infinity) <= now ? unsure('its JWT has expired since') : undefined;
}

/** Each grant has a key of its own, which leaves the account's JWT when the grant ends. */
export function providerDoubt(provider: NatsIdentityProvider, account: AccountSince | undefined): Doubt | undefined {
  if (provider.metadata.deletionTimestamp) return BEING_DELETED;
  const lists = (claims: AccountClaims | undefined, slot: string): boolean =>
    claims?.nats.signing_keys?.some((entry) => typeof entry !== 'string' && entry.role === slot) ?? false;
  const ended = provider.spec.grants
    .map((grant) => loginSlot(provider, grant))
    .findIndex((slot) => lists(account?.saved, slot) && !lists(account?.newest, slot));
  if (ended < 0) return undefined;
  return { certain: true, why: `spec.grants[${ended}] has ended since: it or the provider was deleted or edited` };
}

/** What had been decided and not signed, by account key. */
export function unsignedRevocations(backup: Contents, now: number): Map<string, Revocation[]> {
  const byAccount = new Map<string, Revocation[]>();
  const add = (account = '', entry: Revocation): unknown =>
    byAccount.get(account)?.push(entry) ?? byAccount.set(account, [entry]);
  for (const { status } of backup.all('NatsAccount')) {
    for (const entry of status.pendingRevocations ?? []) add(status.publicKey, entry);
  }
  for (const { metadata, status } of backup.all('NatsUser')) {
    for (const entry of status.pendingRevocations ?? [])
      if (entry.due <= now || metadata.deletionTimestamp) add(entry.account, entry);
    const credential = metadata.deletionTimestamp ? recordedCredential(status) : undefined;
    if (credential)
      add(credential.account, { publicKey: credential.publicKey, upTo: credential.iat, issuers: [credential.account] });
  }
  return byAccount;
}
