// What exists of an account before anything is decided: its Secret, its last JWT and its revocations.
import type { NatsAccount } from '../../api/account.ts';
import { SecretType } from '../../api/names.ts';
import { keyOf } from '../../common/object-key.ts';
import type { AccountClaims } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { decode } from '../../jwt/token.ts';
import { type IdentityQuestion, requireIntact } from '../keys/identity.ts';
import { accountWithKey, keyClaimed } from '../keys/key-ownership.ts';
import { type Keyring, ownSecret, readKeyring } from '../keys/keyring.ts';
import { Verdict, attempt } from '../verdict.ts';
import type { World } from '../world.ts';
import { findRecord, verifiedJwt } from './account-record.ts';
import { isOutsideLineage, keysDroppedBy } from './lineage.ts';
import { type OperatorView, isTenant, operatorOf, operatorOwnsKey } from './operator-view.ts';
import { type SignedAccount, latestJwt, signedClaims, signingKeysOf } from './signed-account.ts';

const LARGEST_METADATA = 300_000;

export interface ObservedAccount {
  account: NatsAccount;
  operator: OperatorView;
  /** Our Secret, in whatever state. */
  keyring: Keyring | undefined;
  /** Why the Secret can be neither trusted nor written. */
  fault: Verdict | undefined;
  /** The newest JWT that we are known to have signed for this object. */
  last: SignedAccount | undefined;
  /** A JWT of this operator that the servers hold and `last` does not build on, as after a restore. */
  onServers?: AccountClaims;
}

export function identityQuestion({
  account,
  operator,
  keyring,
}: Omit<ObservedAccount, 'fault' | 'last'>): IdentityQuestion {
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
  const others = [keyring?.jwt, publicKey && findRecord(world, operator.name, publicKey)?.jwt].filter(
    (other) => other !== jwt,
  );
  return latestJwt([published, ...others.map((other) => verifiedJwt(world, operator.name, publicKey, other))]);
}

function jwtOnServers(
  world: World,
  { status }: NatsAccount,
  operator: OperatorView,
  last: SignedAccount,
): AccountClaims | undefined {
  const { serverJwt, lineage } = status;
  const claims = serverJwt ? readable(() => decode(serverJwt, 'account')) : undefined;
  if (claims?.sub !== last.claims.sub) return undefined;
  // The operator's own keys may be newer on the servers too.
  const servers = operator.object?.status.accountServer?.servers ?? [];
  const trusted = servers.some(({ trustedKeys }) => trustedKeys.includes(claims.iss));
  const identify = ({ jti, iat }: AccountClaims): { id: string; issuedAt: number } => ({ id: jti, issuedAt: iat });
  const unknown = isOutsideLineage(identify(claims), identify(last.claims), lineage);
  return unknown && (trusted || operatorOwnsKey(world, operator.name, claims.iss)) ? claims : undefined;
}

/** The keys of the last JWT that the one on the servers has dropped. Their users' revocations went with them. */
export function keysDroppedOnServers({
  account,
  keyring,
  last,
  onServers,
}: Pick<ObservedAccount, 'account' | 'keyring' | 'last' | 'onServers'>): string[] {
  if (!onServers) return [];
  const { signing_keys: external = [], scopes = [] } = account.spec;
  return keysDroppedBy(onServers, signingKeysOf(last?.claims)).filter((key) => {
    const addedAt = keyring?.state?.keys.find(({ publicKey }) => publicKey === key)?.addedAt ?? last?.claims.iat ?? 0;
    return addedAt <= onServers.iat && !external.includes(key) && !scopes.some(({ publicKey }) => publicKey === key);
  });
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

export function observeAccount(world: World, account: NatsAccount): ObservedAccount {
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
  const fault =
    secret instanceof Verdict
      ? secret
      : (attempt(() => requireIntact(question)) ?? unwritable(keyring) ?? world.refusedWrite('secret'));
  const onServers = last && jwtOnServers(world, account, operator, last);
  return { account, operator, keyring, fault: fault instanceof Verdict ? fault : undefined, last, onServers };
}
