// An account's signing keys: the ordinary ones, one per scope, and one per login grant.
import type { NatsAccount, ScopeSpec } from '../../api/account.ts';
import { durationSeconds, formatTime } from '../../api/units.ts';
import { keyOfSigningEntry } from '../../jwt/claims.ts';
import { problemAt } from '../../jwt/problem.ts';
import { unique } from '../compare.ts';
import type { Identity } from '../keys/identity.ts';
import { type KeyRecord, type KeyringState, SIGNING } from '../keys/keyring.ts';
import { type Rotation, type RotationPolicy, type WantedKey, rotate } from '../keys/rotation.ts';
import { isLoginSlot, loginSlots, scopeSlot } from '../keys/slots.ts';
import { revokeAfter } from '../permissions/revoke-after.ts';
import { type Pressure, listPressure } from '../revocation/making-room.ts';
import { Verdict, refuseIfAny } from '../verdict.ts';
import { type ObservedAccount, keysDroppedOnServers } from '../views/observed-account.ts';
import { isSystemAccount } from '../views/operator-view.ts';
import { deliveredKeys, signingKeysOf } from '../views/signed-account.ts';
import type { World } from '../world.ts';
import { holdsTokenBy } from './imports.ts';

const SIGNING_FIELD = ['spec', 'keys', 'signing'];
export const DEFAULT_KEYS = [{ name: 'primary' }];
const SHORTEST_ROTATION = 10;

/** Every slot but the ordinary one, with the scope that gives its template and that scope's place in the spec. */
export function scopedSlots(world: World, account: NatsAccount): { slot: string; scope: ScopeSpec; index: number }[] {
  const logins = [...loginSlots(world, account)];
  return (account.spec.scopes ?? []).flatMap((scope, index) => [
    ...(scope.publicKey ? [] : [{ slot: scopeSlot(scope.name), scope, index }]),
    ...logins.filter(([, name]) => name === scope.name).map(([slot]) => ({ slot, scope, index })),
  ]);
}

/** Where the Secret is older than the JWT in use, the JWT decides which keys there are: a dropped one stays dropped. */
export function keysInUse(
  observed: Pick<ObservedAccount, 'account' | 'keyring' | 'last' | 'onServers'>,
  now: number,
): KeyRecord[] {
  const {
    account: { spec },
    keyring,
    last,
    onServers,
  } = observed;
  const stored = keyring?.state?.keys ?? [];
  if (!last || !keyring?.state || (last.jwt === keyring.jwt && keyring.state.salt && !onServers)) return stored;
  const dropped = keysDroppedOnServers(observed);
  const ours = (last.claims.nats.signing_keys ?? []).filter((entry) => !dropped.includes(keyOfSigningEntry(entry)));
  // The keys that took their place stay for a grace period, although we lack their seeds.
  const successors = (dropped.length > 0 ? (onServers?.nats.signing_keys ?? []) : []).filter(
    (entry) => !signingKeysOf(last.claims).includes(keyOfSigningEntry(entry)),
  );
  const keys = [...ours, ...successors].flatMap((entry) => {
    const publicKey = keyOfSigningEntry(entry);
    const known = stored.find((key) => key.publicKey === publicKey);
    if (known) return [known];
    const seedless = { name: publicKey, publicKey, addedAt: Math.floor(now) };
    if (typeof entry === 'string') return spec.signing_keys?.includes(entry) ? [] : [{ ...seedless, slot: SIGNING }];
    const scope = spec.scopes?.find(({ name, role = name }) => role === entry.role);
    return scope && !scope.publicKey ? [{ ...seedless, slot: scopeSlot(scope.name) }] : [];
  });
  // A key that replaces another by itself has the same name, and must be found first from the end.
  return keys.sort((a, b) => a.addedAt - b.addedAt);
}

function readRotateEvery({ spec }: NatsAccount): number {
  const seconds = durationSeconds(spec.keys?.rotateEvery) ?? Infinity;
  const message = 'must be at least 10s; leave it out to keep the keys';
  refuseIfAny(problemAt(['spec', 'keys', 'rotateEvery'], seconds < SHORTEST_ROTATION && message));
  return seconds;
}

function policyFor(
  world: World,
  { account, operator }: ObservedAccount,
  identity: Identity,
  pressure: Pressure,
  now: number,
): RotationPolicy {
  const rotateEvery = readRotateEvery(account);
  const { publicKey } = identity;
  const usualGrace = revokeAfter(world, account);
  return {
    identityMaySign: false,
    replaceAt: ({ slot, addedAt }) => (pressure.rotate && !isLoginSlot(slot) ? now : addedAt + rotateEvery),
    distrust({ publicKey: key, addedAt }) {
      if (world.offline || deliveredKeys(account).includes(key)) return undefined;
      if (operator.reporting) return 'the servers have not confirmed a JWT that lists it';
      // The system account always waits for the servers to confirm a new key. If it switched too early, the account
      // server could no longer log in to deliver that key.
      if (isSystemAccount(operator, account)) return 'the system account needs an account server that reports';
      const trustedAt = addedAt === undefined ? 0 : addedAt + usualGrace;
      return trustedAt > now ? `no account server reports, so it waits until ${formatTime(trustedAt)}` : undefined;
    },
    use(key) {
      if (world.usersBy('issuer', key.publicKey).length > 0) return 'some users are not re-issued yet';
      const importers = world.accountsBy('partner', publicKey);
      const waiting = importers.some((importer) => holdsTokenBy(world, importer, account, key));
      return waiting ? 'some importers have not got new activation tokens yet' : undefined;
    },
    grace() {
      if (pressure.full) return 0;
      const users = world.usersBy('account', publicKey);
      return users.length === 0
        ? usualGrace
        : users.reduce((longest, user) => Math.max(longest, revokeAfter(world, account, user)), 0);
    },
  };
}

function signersInUse(observed: ObservedAccount, identity: Identity): KeyringState['signers'] {
  const { account, operator, keyring, last } = observed;
  if (keyring?.state) return keyring.state.signers;
  // Running servers know no key of ours yet, and the account server has to get in to tell them.
  const adoptedSystemAccount = identity.adopted && isSystemAccount(operator, account) && !operator.strict;
  const hasKnownKey = account.spec.keys?.signing?.[0]?.secretRef !== undefined;
  return last || (adoptedSystemAccount && !hasKnownKey) ? { [SIGNING]: identity.publicKey } : {};
}

export function rotateAccountKeys(world: World, observed: ObservedAccount, identity: Identity, now: number): Rotation {
  const { account, operator, keyring } = observed;
  const { metadata, spec } = account;
  const state = { keys: keysInUse(observed, now), signers: signersInUse(observed, identity) };
  const pressure = listPressure(world, observed);
  // The Go operator's accounts sign with their identity until they need a key that can be rotated.
  const staysOnIdentity =
    !pressure.rotate &&
    spec.keys?.rotateEvery === undefined &&
    state.signers[SIGNING] === identity.publicKey &&
    identity.pair !== undefined &&
    !operator.strict &&
    !state.keys.some(({ slot }) => slot === SIGNING);
  const listed = spec.keys?.signing ?? (staysOnIdentity ? [] : DEFAULT_KEYS);
  const wanted: WantedKey[] = [
    ...listed.map((key, index) => ({ ...key, slot: SIGNING, path: [...SIGNING_FIELD, index] })),
    ...scopedSlots(world, account).map(({ slot, scope, index }) => ({
      slot,
      name: scope.keyName ?? scope.name,
      secretRef: slot === scopeSlot(scope.name) ? scope.secretRef : undefined,
      path: ['spec', 'scopes', index],
    })),
  ];
  const input = { object: metadata, kind: 'account' as const, identity, keyring, state, wanted, now };
  const rotation = rotate(world, input, policyFor(world, observed, identity, pressure, now));

  if (rotation.condition?.reason === 'WaitingForTrust' && !operator.reporting) {
    const times = rotation.keys.map(({ addedAt }) => addedAt + revokeAfter(world, account)).filter((at) => at > now);
    rotation.wakeAt = Math.min(rotation.wakeAt ?? Infinity, ...times);
  }
  return rotation;
}

/** Adopted keys that were dropped, here or on the servers. The spec could bring them again. */
export function retiredKeys(observed: ObservedAccount): string[] {
  const { keys = [], retired = [] } = observed.keyring?.state ?? {};
  const dropped = keysDroppedOnServers(observed);
  return unique([
    ...retired,
    ...keys.filter((key) => key.adopted && dropped.includes(key.publicKey)).map((key) => key.publicKey),
  ]);
}

export function requireNotRetired(observed: ObservedAccount, signingKeys: string[]): void {
  const all = retiredKeys(observed);
  const retired = signingKeys.find((key) => all.includes(key));
  if (retired === undefined) return;
  const message = `the key ${retired} was dropped, and the revocations of its users with it, so listing it again would let them back in; use a new key`;
  throw new Verdict('InvalidSpec', message, ['spec']);
}
