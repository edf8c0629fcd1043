// What exists of an account before anything is decided: its Secret, its last JWT and its revocations.
import type { NatsAccount } from '../../api/account.ts';
import { SecretType } from '../../api/names.ts';
import { keyOf } from '../../api/objects.ts';
import type { AccountClaims } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { decode } from '../../jwt/token.ts';
import { type IdentityQuestion, requireIntact } from '../identity.ts';
import { accountWithKey, keyClaimed } from '../key-claims.ts';
import { type Keyring, ownSecret, readKeyring } from '../keyring.ts';
import { type OperatorView, isTenant, operatorOf, operatorOwnsKey } from '../operator/view.ts';
import { Verdict, attempt } from '../verdict.ts';
import type { World } from '../world.ts';
import { type Ledger, readLedger } from './ledger.ts';
import { signedClaims } from './signed.ts';

const LARGEST_METADATA = 300_000;

export interface SignedAccount {
  jwt: string;
  claims: AccountClaims;
}

export interface Standing {
  account: NatsAccount;
  operator: OperatorView;
  /** Our Secret, in whatever state. */
  keyring: Keyring | undefined;
  /** Why the Secret can be neither trusted nor written. */
  fault: Verdict | undefined;
  /** The newest JWT that we are known to have signed for this object. */
  last: SignedAccount | undefined;
}

export function identityQuestion({ account, operator, keyring }: Omit<Standing, 'fault' | 'last'>): IdentityQuestion {
  const { metadata, spec, status } = account;
  // A public key proves nothing, so a tenant could name somebody else's account with it.
  const publicKey = isTenant(operator, account) ? undefined : spec.publicKey;
  return {
    object: metadata,
    kind: 'account',
    keyring,
    status,
    secretRef: spec.keys?.identitySecretRef,
    external: publicKey === undefined ? undefined : { publicKey, path: ['spec', 'publicKey'] },
  };
}

/** The Secret is written first, so after a crash it is ahead of status. After a restore it may be behind. */
function lastSigned(
  world: World,
  account: NatsAccount,
  operator: OperatorView,
  question: IdentityQuestion,
): SignedAccount | undefined {
  const { keyring, external } = question;
  const { jwt, publicKey = keyring?.identity?.publicKey ?? external?.publicKey } = account.status;
  const claims = signedClaims(account);
  const published = jwt && claims ? { jwt, claims } : undefined;
  const storedJwt = keyring?.jwt;
  if (storedJwt === undefined || storedJwt === jwt) return published;
  const stored = readable(() => decode(storedJwt, 'account'));
  const genuine = stored && stored.sub === publicKey && operatorOwnsKey(world, operator.name, stored.iss);
  return genuine && stored.iat > (claims?.iat ?? 0) ? { jwt: storedJwt, claims: stored } : published;
}

/** A tenant could otherwise keep its own lock-out from being published, by making the write before it fail. */
function unwritable(keyring: Keyring | undefined): Verdict | undefined {
  if (!keyring) return undefined;
  const { immutable, metadata } = keyring.secret;
  if (!immutable && JSON.stringify(metadata).length < LARGEST_METADATA) return undefined;
  const fault = immutable
    ? 'is immutable; save it, delete it and create it again without that'
    : 'has too much metadata; remove some';
  return new Verdict('SecretUnusable', `Secret ${keyOf(metadata)} ${fault}`);
}

export function readStanding(world: World, account: NatsAccount): Standing {
  const { metadata } = account;
  const operator = operatorOf(world, account);
  const secret = attempt(() => ownSecret(world, metadata, SecretType.account));
  const keyring = secret && !(secret instanceof Verdict) ? readKeyring(secret) : undefined;
  const question = identityQuestion({ account, operator, keyring });
  const last = lastSigned(world, account, operator, question);

  const holder = last && accountWithKey(world, last.claims.sub);
  if (last && holder && holder.metadata.uid !== metadata.uid) {
    return {
      account,
      operator,
      keyring,
      fault: keyClaimed(last.claims.sub, metadata, holder.metadata),
      last: undefined,
    };
  }
  const fault = secret instanceof Verdict ? secret : (attempt(() => requireIntact(question)) ?? unwritable(keyring));
  return { account, operator, keyring, fault: fault instanceof Verdict ? fault : undefined, last };
}

export function heldLedger({ keyring, fault }: Standing): Ledger | undefined {
  return keyring && !fault ? readLedger(keyring.secret) : undefined;
}
