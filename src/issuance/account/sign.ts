// From what an account should be to its JWT and Secret. Nothing is signed unless a claim differs or renewal is due.
import type { AccountStatus } from '../../api/account.ts';
import { SecretKey, SecretType } from '../../api/names.ts';
import type { Revocation } from '../../api/status.ts';
import type { AccountBody } from '../../jwt/claims.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { decodeUnverified, encode } from '../../jwt/token.ts';
import { compact, same } from '../compare.ts';
import { keyringData, writeLasting } from '../keyring.ts';
import { freshExpiry, outlives, renewalTime } from '../lifetime.ts';
import type { Draft } from '../plan.ts';
import type { World } from '../world.ts';
import { latestOf, matters, packLedger, readLedger } from './ledger.ts';
import {
  admit,
  adoptWildcard,
  incomingRevocations,
  ledgerTimes,
  prune,
  pruneTime,
  sameLedger,
  storedLedger,
} from './revocations.ts';
import { roomFor } from './room.ts';
import { isLockedOut, issuersOf, lockOut } from './signed.ts';
import type { SignedAccount, Standing } from './standing.ts';
import type { Grave } from './tombstone.ts';
import type { WantedAccount } from './wanted.ts';

/** Entries' worth of room that revocations leave free, so that the rotation which cures a full list still fits. */
const KEPT_FREE = 200;

export interface Signing {
  standing: Standing;
  wanted: WantedAccount;
  signer: KeyPair;
  lockedOut: boolean;
  /** The record of an earlier object with this identity. */
  grave: Grave | undefined;
}

export interface Signed extends SignedAccount {
  renewAt: number | undefined;
  /** Revocations that the Secret does not hold. */
  unstored: Revocation[];
  /** How many of them the JWT lacks too. */
  overflow: number;
}

/**
 * A server ignores a pushed JWT that is not valid at that moment, and keeps the old claims. So outside its lifetime,
 * an account that may have been delivered gets a lock-out instead.
 */
export function isOutsideLifetime({ last }: Standing, { lifetime }: WantedAccount, now: number): boolean {
  const { notBefore = 0, expiresAt = Infinity } = lifetime;
  if (now >= expiresAt) return true;
  return now < notBefore && last !== undefined && (last.claims.nbf !== notBefore || isLockedOut(last.claims));
}

function isCurrent(
  { standing: { last }, wanted, signer, lockedOut, grave }: Signing,
  body: AccountBody,
  now: number,
): boolean {
  if (!last || last.claims.iss !== signer.publicKey || last.claims.iat <= (grave?.claims.iat ?? 0)) return false;
  const { name, aud, nbf, exp, nats } = last.claims;
  const lifetime = lockedOut ? {} : wanted.lifetime;
  if (name !== wanted.name || aud !== wanted.aud || nbf !== lifetime.notBefore) return false;
  if (outlives(lifetime, exp, now) || (renewalTime(lifetime, exp, wanted.publicKey) ?? Infinity) <= now) return false;
  return same(compact(nats), body);
}

export function signAccount(world: World, draft: Draft<AccountStatus>, signing: Signing): Signed {
  const { standing, wanted, signer, lockedOut, grave } = signing;
  const { account, keyring, fault, last } = standing;
  const { publicKey } = wanted;
  const { now } = draft;
  const issuers = issuersOf({ sub: publicKey, nats: wanted.body });
  const room = roomFor(standing, wanted);
  const ledger = storedLedger(standing, wanted, grave?.claims);
  const incoming = incomingRevocations(world, standing, publicKey).filter(
    (entry) => matters(entry, issuers, now) && entry.upTo > (ledger.get('*')?.upTo ?? 0),
  );
  const bodyWithLedger = (): AccountBody => {
    const body = { ...wanted.body, revocations: latestOf(wanted.body.revocations, ledgerTimes(ledger)) };
    return compact(lockedOut ? lockOut(body) : body);
  };

  // Dead entries go with the next JWT that is signed anyway, or when their time has come.
  const collapsed = !fault && room.usedShare(ledger.size) >= 0.5 && adoptWildcard(ledger, standing, publicKey, now);
  const quiet = !collapsed && incoming.length === 0 && now < pruneTime(ledger, last?.claims.iat ?? 0);
  const untouched = quiet && isCurrent(signing, bodyWithLedger(), now);
  if (!untouched) prune(ledger, issuers, now);
  const overflow = admit(ledger, incoming, room.entries - KEPT_FREE);
  let signed = last;
  const lifetime = lockedOut ? {} : wanted.lifetime;
  const body = untouched ? undefined : bodyWithLedger();
  if (body && !isCurrent(signing, body, now)) {
    const iat = Math.max(Math.floor(now), (last?.claims.iat ?? 0) + 1, (grave?.claims.iat ?? 0) + 1);
    const { name, aud } = wanted;
    const times = { iat, nbf: lifetime.notBefore, exp: freshExpiry(lifetime, now) };
    const jwt = encode({ sub: publicKey, name, aud, ...times, nats: body }, signer);
    signed = { jwt, claims: decodeUnverified(jwt, 'account') };
  }
  if (!signed) throw new Error('an account with no JWT was taken for current');

  if (!fault) {
    const data = keyringData(keyring, { ...wanted, jwt: signed.jwt });
    if (!sameLedger(keyring && readLedger(keyring.secret), ledger)) data[SecretKey.revocations] = packLedger(ledger);
    draft.effects.push(...writeLasting(account.metadata, SecretType.account, data, keyring?.secret));
  }
  if (room.usedShare(ledger.size) >= 0.5) {
    const message =
      `The JWT has ${signed.jwt.length} bytes and ${Object.keys(signed.claims.nats.revocations ?? {}).length} ` +
      'revocations, over half of what can be stored. Rotate the signing key (a new name in spec.keys.signing): ' +
      'the revocations of its users go with it. Those of users that the identity signed go with a * in spec.revocations.';
    draft.conditions.push({ type: 'NearSizeLimit', status: 'True', reason: 'ManyRevocations', message });
  }
  const renewAt = renewalTime(lifetime, signed.claims.exp, publicKey);
  draft.wake(renewAt);
  draft.wake(pruneTime(ledger, signed.claims.iat));
  return { ...signed, renewAt, unstored: fault ? incoming : overflow, overflow: overflow.length };
}
