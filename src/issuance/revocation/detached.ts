// Accounts that have no NatsAccount: orphans, deleted ones whose Secret was kept, and those that a tenant deleted
// unseen. The first two can come back under the same key, so their users are still revoked.
import { SecretKey, SecretType } from '../../api/names.ts';
import { type ObjectName, type Secret, nameFromKey, secretText } from '../../api/objects.ts';
import type { Revocation } from '../../api/status.ts';
import { parseTime } from '../../api/units.ts';
import { keyOf } from '../../common/object-key.ts';
import type { AccountClaims } from '../../jwt/claims.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import { accountWithKey } from '../keys/key-ownership.ts';
import { readKeyring } from '../keys/keyring.ts';
import type { Effect, Plan } from '../plan.ts';
import { smallestLimit } from '../server-limits.ts';
import { Verdict, attempt } from '../verdict.ts';
import { findRecord, verifiedJwt, writeRecord } from '../views/account-record.ts';
import { operatorSigner } from '../views/operator-view.ts';
import { latestJwt } from '../views/signed-account.ts';
import type { World } from '../world.ts';
import { withinJwtLimit } from './capacity.ts';
import { isInEffect, isRecorded, latestOf } from './ledger.ts';
import { type StoredTombstone, findTombstone, signAgain, signTombstone, writeTombstone } from './tombstone.ts';

const LOOK_AGAIN_AFTER = 15;
/** Each JWT of an account is at least a second later than the last, so quick edits take its `iat` ahead of the clock. */
const IAT_LEAD = 300;

export interface DetachedAccount {
  operator: ObjectName;
  signer: KeyPair;
  /** `namespace/name` of the NatsAccount that it was, and so of its Secret. */
  object: string;
  claims: AccountClaims;
  /** Absent for an orphan, which still admits its users. */
  tombstone?: StoredTombstone;
}

const holdsKey = (secret: Secret | undefined, key: string): boolean =>
  secret?.type === SecretType.account && secretText(secret, SecretKey.publicKey)?.trim() === key;

function detachedUnder(world: World, operator: ObjectName, key: string): Omit<DetachedAccount, 'signer'> | undefined {
  const tombstone = findTombstone(world, operator, key);
  if (tombstone) {
    const { object } = tombstone;
    return holdsKey(world.secret(nameFromKey(object)), key)
      ? { operator, object, claims: tombstone.claims, tombstone }
      : undefined;
  }
  // Only an account in the operator's own namespace can be orphaned.
  const secret = world.secretsIn(operator.namespace).find((each) => holdsKey(each, key));
  const jwts = secret ? [readKeyring(secret).jwt, findRecord(world, operator, key)?.jwt] : [];
  const last = latestJwt(jwts.map((jwt) => verifiedJwt(world, operator, key, jwt)));
  return secret && last && { operator, object: keyOf(secret.metadata), claims: last.claims };
}

/** For a key that no NatsAccount shows. Undefined where the account cannot come back, or nobody can sign for it. */
export function findDetached(world: World, key: string): DetachedAccount | undefined {
  for (const operator of world.knownOperators()) {
    const found = detachedUnder(world, operator, key);
    const signer = found && operatorSigner(world, operator);
    if (found && signer) return { ...found, signer };
  }
  return undefined;
}

export function isRevokedIn({ claims }: DetachedAccount, revocation: Revocation, now: number): boolean {
  return isInEffect(claims, revocation, now);
}

/** Whether nothing more has to be done about a revocation for the account with this key. */
export function isSettled(world: World, key: string): (revocation: Revocation, now: number) => boolean {
  const account = accountWithKey(world, key);
  if (account) return (revocation, now) => isRecorded(world, account, revocation, now);
  const detached = findDetached(world, key);
  return (revocation, now) => !detached || isRevokedIn(detached, revocation, now);
}

function recordRevocations(world: World, key: string, now: number): Effect[] {
  const detached = findDetached(world, key);
  const missing = world.submittedRevocations(key).filter((entry) => detached && !isRevokedIn(detached, entry, now));
  if (!detached || missing.length === 0) return [];
  const { operator, signer, object, claims, tombstone } = detached;
  const added = Object.fromEntries(missing.map(({ publicKey, upTo }) => [publicKey, upTo]));
  const body = { ...claims.nats, revocations: latestOf(claims.nats.revocations, added) };
  if (tombstone) return [signAgain(world, operator, signer, tombstone, body.revocations, now)];
  const nats = withinJwtLimit(body, smallestLimit(world.operator(operator), 'maxPayload'));
  // Not the present time: if somebody else has taken the orphan over, their JWT must stay the later one.
  const { jti, iss, ...unsigned } = claims;
  const jwt = encode({ ...unsigned, nats, iat: claims.iat + 1 }, signer);
  return writeRecord(world, operator, { account: key, object, operator: operator.name, jwt });
}

/**
 * A tenant can take the finalizer off its account and delete it, and its Secret, while no operator runs. The record
 * is then all that tells of an account which the servers still admit.
 */
function lockOutIfAbandoned(world: World, operator: ObjectName, key: string, now: number): Plan | undefined {
  const record = findRecord(world, operator, key);
  const signer = operatorSigner(world, operator);
  if (!record?.uid || !signer) return undefined;
  const name = nameFromKey(record.object);
  const namesake = world.account(name);
  if (namesake?.metadata.uid === record.uid) return undefined;
  const forget = writeRecord(world, operator, { ...record, uid: undefined, jwt: undefined });
  if (findTombstone(world, operator, key)) return { effects: forget, warnings: [] };
  if (world.visibility(name.namespace) !== 'visible')
    return { effects: [], warnings: [], wakeAt: now + LOOK_AGAIN_AFTER };

  // In a restore, the record may arrive before its account, and the account is without status at first.
  const { metadata } = world.operator(operator) ?? {};
  const arrivals = [
    metadata && metadata.uid !== record.operatorUid ? metadata : undefined,
    namesake && !namesake.status.publicKey ? namesake.metadata : undefined,
  ].flatMap((each) => (each ? [Math.max(parseTime(each.creationTimestamp) ?? 0, world.startedAt)] : []));
  const due = Math.min(...arrivals) + world.revokeAfter;
  if (arrivals.length > 0 && now < due) return { effects: [], warnings: [], wakeAt: due };

  const blank = { sub: key, iat: 0, name: name.name, nats: { type: 'account' as const } };
  const secret = attempt(() => world.liveSecret(name));
  const jwts = [record.jwt, secret instanceof Verdict ? undefined : secretText(secret, SecretKey.jwt)];
  const last = latestJwt(jwts.map((jwt) => verifiedJwt(world, operator, key, jwt)))?.claims ?? blank;
  const maxPayload = smallestLimit(world.operator(operator), 'maxPayload');
  const tombstone = signTombstone({
    operator,
    signer,
    last,
    object: record.object,
    purge: false,
    keepsStreams: true,
    maxPayload,
    // The servers may hold a later JWT than any that is left here.
    now: now + IAT_LEAD,
  });
  return { effects: [writeTombstone(world, operator, tombstone), ...forget], warnings: [] };
}

export function planDetached(world: World, key: string, now: number): Plan {
  if (accountWithKey(world, key)) return { effects: [], warnings: [] };
  for (const operator of world.knownOperators()) {
    const plan = lockOutIfAbandoned(world, operator, key, now);
    if (plan) return plan;
  }
  return { effects: recordRevocations(world, key, now), warnings: [] };
}
