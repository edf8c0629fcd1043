// What a user holds now. Status is the record; the Secret is believed only where a signature shows it to be newer.
import { SecretType } from '../../api/names.ts';
import type { Metadata, Secret } from '../../api/objects.ts';
import { findCondition } from '../../api/status.ts';
import type { NatsUser, PendingRevocation } from '../../api/user.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { scopeOfSlot } from '../account/keys.ts';
import { issuersOf } from '../account/signed.ts';
import type { World } from '../world.ts';
import { Issuer } from './issuer.ts';
import {
  type Credential,
  addPending,
  describeJwt,
  dueTime,
  identityTags,
  isIdentityTag,
  recordedCredential,
  succeed,
} from './record.ts';
import { revokeAfter } from './revoke-after.ts';
import { dataDigest, readContents, secretNameOf, userOwnersOf } from './secret.ts';

export interface Holding {
  credential: Credential | undefined;
  pending: PendingRevocation[];
  /** Of our Secret, if there is one. */
  secret: Metadata | undefined;
  /** A Secret of that name exists and is not ours. */
  foreign: boolean;
  /** The Secret holds exactly what we wrote. */
  intact: boolean;
  /** The Secret was ahead of status, which must catch up before anything else is issued. */
  ahead: boolean;
}

/** The JWT in the Secret that we signed for this very object after `recorded`, if there is one. */
function newerCredential(world: World, user: NatsUser, secret: Secret, recorded?: Credential): Credential | undefined {
  const { jwts, seeds } = readContents(secret);
  for (const { claims } of jwts) {
    if (claims.iat <= (recorded?.iat ?? 0)) continue;
    const issuer = Issuer.withKey(world, claims.nats.issuer_account ?? claims.iss);
    if (!issuer?.claims || !issuersOf(issuer.claims).includes(claims.iss)) continue;
    const tags = claims.nats.tags?.filter(isIdentityTag) ?? [];
    // The Go operator's JWTs name no object. For those the seed is the proof, if no other user has the key.
    const untaggedProof =
      claims.iss === issuer.claims.sub &&
      claims.sub === (recorded?.publicKey ?? claims.sub) &&
      seeds.some(({ publicKey }) => publicKey === claims.sub) &&
      world.usersBy('publicKey', claims.sub).every(({ metadata }) => metadata.uid === user.metadata.uid);
    const ours = tags.length > 0 ? identityTags(user.metadata).every((tag) => tags.includes(tag)) : untaggedProof;
    if (!ours) continue;
    const slot = issuer.keyring?.state?.keys.find(({ publicKey }) => publicKey === claims.iss)?.slot;
    const brought = Boolean(user.spec.publicKey ?? user.spec.keys?.identitySecretRef);
    return {
      ...describeJwt(claims, scopeOfSlot(slot)),
      shared: brought && issuer.keyring?.state?.identityAdopted ? true : undefined,
    };
  }
  return undefined;
}

export function readHolding(world: World, user: NatsUser): Holding {
  const name = secretNameOf(user);
  const recorded = recordedCredential(user.status);
  const pending = user.status.pendingRevocations ?? [];
  const holding: Holding = {
    credential: recorded,
    pending,
    secret: undefined,
    foreign: false,
    intact: false,
    ahead: false,
  };
  const summary = world.userSecret(name);
  const owned = (metadata: Metadata): boolean => userOwnersOf(metadata).includes(user.metadata.name);
  if (summary && summary.digest === recorded?.secret && owned(summary.metadata)) {
    return { ...holding, secret: summary.metadata, intact: true };
  }
  // For a new user, creating the Secret is what asks the API server: it fails if one exists.
  const wasInTheWay = findCondition(user.status, 'Ready')?.reason === 'SecretNotOurs';
  if (!summary && !recorded && !wasInTheWay && !user.metadata.deletionTimestamp) return holding;

  const secret = world.liveSecret(name);
  if (!secret) return holding;
  const newer = secret.type === SecretType.user ? newerCredential(world, user, secret, recorded) : undefined;
  const ownerless = userOwnersOf(secret.metadata).length === 0;
  const ours = secret.type === SecretType.user && (owned(secret.metadata) || (ownerless && (newer ?? recorded)));
  if (!ours) return { ...holding, foreign: true };
  if (!newer) return { ...holding, secret: secret.metadata, intact: dataDigest(secret.data) === recorded?.secret };

  const issuer = Issuer.withKey(world, newer.account);
  const due = dueTime(newer.iat, revokeAfter(world, issuer?.account, user));
  const { credential, revocation } = succeed(recorded, newer, issuer?.claims ? issuersOf(issuer.claims) : [], due);
  return {
    ...holding,
    credential,
    pending: revocation ? addPending(pending, revocation) : pending,
    secret: secret.metadata,
    ahead: true,
  };
}

export interface Held {
  secret: Secret | undefined;
  key: KeyPair | undefined;
  signed: { jwt: string; claims: UserClaims } | undefined;
}

/** Reads the Secret for the recorded credential's seed and JWT, as far as they are still there. */
export function readHeld(world: World, user: NatsUser, { credential, secret: metadata }: Holding): Held {
  const secret = metadata && world.liveSecret(secretNameOf(user));
  if (!secret || !credential) return { secret, key: undefined, signed: undefined };
  const { seeds, jwts } = readContents(secret);
  const isRecorded = ({ claims }: { claims: UserClaims }): boolean =>
    claims.sub === credential.publicKey &&
    claims.iss === credential.issuer &&
    claims.iat === credential.iat &&
    describeJwt(claims, credential.scope).claims === credential.claims;
  return {
    secret,
    key: seeds.find(({ publicKey }) => publicKey === credential.publicKey),
    signed: jwts.find(isRecorded),
  };
}

/** Whether another user of the account verifiably has this key. Then it is not ours to revoke, whatever status says. */
export function heldByAnother(world: World, user: NatsUser, account: string, publicKey: string): boolean {
  const proves = (holder: NatsUser): boolean => {
    const secret = world.liveSecret(secretNameOf(holder));
    const { jwts = [], seeds = [] } = secret ? readContents(secret) : {};
    return jwts.some(({ claims }) => {
      const issuer = Issuer.withKey(world, account)?.claims;
      if (claims.sub !== publicKey || !issuer || !issuersOf(issuer).includes(claims.iss)) return false;
      const tags = claims.nats.tags?.filter(isIdentityTag) ?? [];
      if (tags.length > 0) return identityTags(holder.metadata).every((tag) => tags.includes(tag));
      return seeds.some((seed) => seed.publicKey === publicKey);
    });
  };
  const others = world
    .usersBy('publicKey', publicKey)
    .filter(({ metadata, status }) => metadata.uid !== user.metadata.uid && status.publicKey === publicKey);
  return others.some(proves) && !proves(user);
}
