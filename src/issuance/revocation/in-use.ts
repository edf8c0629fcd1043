// Ending a credential that the servers have seen in use and that no NatsUser records. A tenant gets one by taking the
// finalizer off a user and deleting it while no operator runs, and a crash can leave one between two writes.
// Our JWTs name their NatsUser in their tags, so the record can be looked up.
import type { AccountStatus, CredentialInUse, NatsAccount } from '../../api/account.ts';
import type { ObjectName } from '../../api/objects.ts';
import type { AnyObject, Revocation } from '../../api/status.ts';
import { parseTime } from '../../api/units.ts';
import type { PendingRevocation, UserStatus } from '../../api/user.ts';
import type { AccountClaims } from '../../jwt/claims.ts';
import type { Plan, PlanBuilder } from '../plan.ts';
import { AccountView } from '../views/account-view.ts';
import { secretNameOf } from '../views/user-secret.ts';
import type { World } from '../world.ts';
import { isInEffect } from './ledger.ts';
import { observeUser } from './observed-user.ts';
import { type Credential, recordedCredential } from './record.ts';

/** Seconds for which a report stays in status. The operator has heard of it long before. */
const REPORT_LIFETIME = 60;
const LOOK_AGAIN_AFTER = 15;
/** However long users keep arriving, a restore is taken to be over after this many seconds. */
const LONGEST_RESTORE = 3600;

export interface UserRecords {
  credential: Credential | undefined;
  pending: PendingRevocation[];
}

/** Whether the user allows what this JWT does, or is about to revoke it. */
export function isOnRecord({ credential, pending }: UserRecords, account: string, seen: CredentialInUse): boolean {
  const isAbout = (record: Credential | PendingRevocation): boolean =>
    record.account === account && record.publicKey === seen.publicKey;
  if (pending.some((entry) => isAbout(entry) && entry.upTo >= seen.iat)) return true;
  if (!credential || credential.revoked || !isAbout(credential)) return false;
  const older = seen.iat < credential.iat;
  if (older && (seen.exp ?? Infinity) > (credential.exp ?? Infinity)) return false;
  // What a scoped JWT may do depends on its signer alone.
  if (credential.scope === undefined)
    return [credential.claims, ...(credential.earlierClaims ?? [])].some((claims) => claims === seen.claims);
  return [credential.issuer, ...(credential.earlierIssuers ?? [])].includes(seen.issuer);
}

export function recordsIn(status: UserStatus): UserRecords {
  return { credential: recordedCredential(status), pending: status.pendingRevocations ?? [] };
}

export function credentialId(account: string, { publicKey, issuer, iat }: CredentialInUse): string {
  return `${account} ${publicKey} ${issuer} ${iat}`;
}

function revocationFor({ publicKey, issuer, iat, exp, namespace }: CredentialInUse): Revocation {
  return { publicKey, upTo: iat, validUntil: exp, issuers: [issuer], namespace };
}

export function isRefusedBy(claims: AccountClaims, seen: CredentialInUse, now: number): boolean {
  return isInEffect(claims, revocationFor(seen), now);
}

/** The reports of a separate account server that stay in the account's status for now. */
export function awaitingJudgement(
  builder: PlanBuilder<AccountStatus>,
  { status }: NatsAccount,
  claims: AccountClaims,
): CredentialInUse[] | undefined {
  const open = (status.unrecordedCredentials ?? []).filter(
    (seen) => builder.now < seen.seenAt + REPORT_LIFETIME && !isRefusedBy(claims, seen, builder.now),
  );
  for (const { seenAt } of open) builder.wake(seenAt + REPORT_LIFETIME);
  return open.length > 0 ? open : undefined;
}

/** A key whose seed is held elsewhere may sign for the users of another cluster. */
function isSignedElsewhere({ account: { spec } }: AccountView, key: string): boolean {
  return Boolean(spec.signing_keys?.includes(key)) || Boolean(spec.scopes?.some(({ publicKey }) => publicKey === key));
}

/** A JWT that is older than its account's object comes from before a restore, which may yet bring its user. */
function endOfRestore(world: World, { account }: AccountView, key: string, seen: CredentialInUse): number {
  const createdAt = ({ metadata }: AnyObject): number => parseTime(metadata.creationTimestamp) ?? 0;
  const restoredAt = createdAt(account);
  if (seen.iat >= restoredAt) return 0;
  const lastArrival = world
    .usersBy('account', key)
    .reduce((latest, user) => Math.max(latest, createdAt(user)), restoredAt);
  return Math.min(lastArrival + world.revokeAfter, restoredAt + LONGEST_RESTORE);
}

/** The system user goes with its NatsOperator and is not revoked, since account servers still have lock-outs to deliver. */
function wentWithOperator(view: AccountView, user: ObjectName): boolean {
  const { object } = view.operator;
  return view.isSystemUser(user) && (!object || object.metadata.deletionTimestamp !== undefined);
}

function isAccountedFor(world: World, view: AccountView, account: string, seen: CredentialInUse, now: number): boolean {
  // Past the caches, and the Secret too: the JWT may have been written a moment ago, with status still to follow.
  const user = world.liveUser(seen);
  if (!user) return wentWithOperator(view, seen);
  if (isOnRecord(recordsIn(user.status), account, seen)) return true;
  // A JWT that the account server's user has outgrown is left valid on purpose.
  if (view.isSystemUser(user.metadata) && user.status.publicKey === seen.publicKey) return true;
  world.liveSecret(secretNameOf(user));
  return isOnRecord(observeUser(world, user, now), account, seen);
}

export function planCredentialInUse(world: World, account: string, seen: CredentialInUse, now: number): Plan {
  const nothing: Plan = { effects: [], warnings: [] };
  const later = { ...nothing, wakeAt: now + LOOK_AGAIN_AFTER };
  const view = AccountView.withKey(world, account);
  // A restored account has no key in its status at first.
  if (!view?.claims) return now < seen.seenAt + REPORT_LIFETIME ? later : nothing;
  if (isRefusedBy(view.claims, seen, now) || isSignedElsewhere(view, seen.issuer)) return nothing;
  const revoke: Plan = { ...nothing, effects: [{ action: 'revoke', account, revocation: revocationFor(seen) }] };

  const visibility = world.visibility(seen.namespace);
  if (visibility !== 'visible') {
    if (view.access(seen, view.scopeOf(seen.issuer)) === 'denied') return revoke;
    return visibility === 'refused' ? later : nothing;
  }
  if (isAccountedFor(world, view, account, seen, now)) return nothing;
  const due = endOfRestore(world, view, account, seen);
  return now < due ? { ...nothing, wakeAt: due } : revoke;
}
