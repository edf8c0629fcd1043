// An account's signing keys: the ordinary ones, one per scope, and one per login grant.
import type { NatsAccount, ScopeSpec } from '../../api/account.ts';
import { formatTime } from '../../api/units.ts';
import { keyOfSigningEntry } from '../../jwt/claims.ts';
import type { Identity } from '../identity.ts';
import { type KeyRecord, type KeyringState, SIGNING } from '../keyring.ts';
import { isSystemAccount } from '../operator/view.ts';
import { type Rotation, type RotationPolicy, type WantedKey, rotate } from '../rotation.ts';
import { revokeAfter } from '../user/revoke-after.ts';
import { Verdict } from '../verdict.ts';
import type { World } from '../world.ts';
import { holdsTokenBy } from './imports.ts';
import { loginSlots } from './login-keys.ts';
import { deliveredKeys } from './signed.ts';
import type { Standing } from './standing.ts';

const SIGNING_FIELD = ['spec', 'keys', 'signing'];
const DEFAULT_KEYS = [{ name: 'primary' }];

export const scopeSlot = (scope: string): string => `scope:${scope}`;

/** The slot whose key signs a user of this scope, or of none. */
export const slotFor = (scope: string | undefined): string => (scope === undefined ? SIGNING : scopeSlot(scope));

export function scopeOfSlot(slot: string | undefined): string | undefined {
  return slot?.startsWith(scopeSlot('')) ? slot.slice(scopeSlot('').length) : undefined;
}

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
  { account: { spec }, keyring, last }: Pick<Standing, 'account' | 'keyring' | 'last'>,
  now: number,
): KeyRecord[] {
  const stored = keyring?.state?.keys ?? [];
  if (!last || !keyring?.state || (last.jwt === keyring.jwt && keyring.state.salt)) return stored;
  return (last.claims.nats.signing_keys ?? []).flatMap((entry) => {
    const publicKey = keyOfSigningEntry(entry);
    const known = stored.find((key) => key.publicKey === publicKey);
    if (known) return [known];
    const seedless = { name: publicKey, publicKey, addedAt: Math.floor(now) };
    if (typeof entry === 'string') return spec.signing_keys?.includes(entry) ? [] : [{ ...seedless, slot: SIGNING }];
    const scope = spec.scopes?.find(({ name, role = name }) => role === entry.role);
    return scope && !scope.publicKey ? [{ ...seedless, slot: scopeSlot(scope.name) }] : [];
  });
}

function policyFor(world: World, { account, operator }: Standing, identity: Identity, now: number): RotationPolicy {
  const { publicKey } = identity;
  const usualGrace = revokeAfter(world, account);
  return {
    identityMaySign: false,
    distrust({ publicKey: key, addedAt }) {
      if (world.offline || deliveredKeys(account).includes(key)) return undefined;
      if (operator.reporting) return 'the servers have not confirmed a JWT that lists it';
      // A guess could lock the account server out, and then nothing could deliver the key.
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
      const users = world.usersBy('account', publicKey);
      return users.length === 0
        ? usualGrace
        : users.reduce((longest, user) => Math.max(longest, revokeAfter(world, account, user)), 0);
    },
  };
}

function signersInUse(standing: Standing, identity: Identity): KeyringState['signers'] {
  const { account, operator, keyring, last } = standing;
  if (keyring?.state) return keyring.state.signers;
  // Running servers know no key of ours yet, and the account server has to get in to tell them.
  const adoptedSystemAccount = identity.adopted && isSystemAccount(operator, account) && !operator.strict;
  const hasKnownKey = account.spec.keys?.signing?.[0]?.secretRef !== undefined;
  return last || (adoptedSystemAccount && !hasKnownKey) ? { [SIGNING]: identity.publicKey } : {};
}

export function rotateAccountKeys(world: World, standing: Standing, identity: Identity, now: number): Rotation {
  const { account, operator, keyring } = standing;
  const { metadata, spec } = account;
  const state = { keys: keysInUse(standing, now), signers: signersInUse(standing, identity) };
  // The Go operator's accounts sign with their identity until they are asked not to.
  const staysOnIdentity =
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
  const rotation = rotate(world, input, policyFor(world, standing, identity, now));

  if (rotation.condition?.reason === 'WaitingForTrust' && !operator.reporting) {
    const times = rotation.keys.map(({ addedAt }) => addedAt + revokeAfter(world, account)).filter((at) => at > now);
    rotation.wakeAt = Math.min(rotation.wakeAt ?? Infinity, ...times);
  }
  return rotation;
}

export function requireNotRetired({ keyring }: Standing, signingKeys: string[]): void {
  const retired = signingKeys.find((key) => keyring?.state?.retired?.includes(key));
  if (retired === undefined) return;
  const message = `the key ${retired} was dropped, and the revocations of its users with it, so listing it again would let them back in; use a new key`;
  throw new Verdict('InvalidSpec', message, ['spec']);
}
