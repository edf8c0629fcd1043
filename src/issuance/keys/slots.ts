// An account's signing keys are grouped in slots: one for ordinary users, one for each scope, and one for each login
// grant. A slot holds several keys only during a rotation.
//
// Each grant of a NatsIdentityProvider signs with a key of its own, which carries the template of the grant's scope.
// Removing or changing the grant drops that key, and so ends its connections and nobody else's.
import type { NatsAccount } from '../../api/account.ts';
import { IDENTITY_SOURCES, type LoginGrantSpec, type NatsIdentityProvider } from '../../api/identity-provider.ts';
import { digest } from '../compare.ts';
import type { World } from '../world.ts';
import { SIGNING } from './keyring.ts';

const PREFIX = 'login:';

export const isLoginSlot = (slot: string): boolean => slot.startsWith(PREFIX);

export function loginSlot({ metadata, spec }: NatsIdentityProvider, { match, scope, tags }: LoginGrantSpec): string {
  return PREFIX + digest([metadata.name, IDENTITY_SOURCES.map((source) => spec[source]), match, scope, tags]);
}

/** The scope of each wanted slot. */
export function loginSlots(world: World, account: NatsAccount): Map<string, string> {
  const slots = world
    .providersOf(account.metadata)
    .filter(({ metadata }) => !metadata.deletionTimestamp)
    .flatMap((provider) => provider.spec.grants.map((grant) => [loginSlot(provider, grant), grant.scope] as const));
  return new Map(slots.sort(([a], [b]) => a.localeCompare(b)));
}

export const scopeSlot = (scope: string): string => `scope:${scope}`;

/** The slot whose key signs a user of this scope, or of none. */
export const slotFor = (scope: string | undefined): string => (scope === undefined ? SIGNING : scopeSlot(scope));

export function scopeOfSlot(slot: string | undefined): string | undefined {
  return slot?.startsWith(scopeSlot('')) ? slot.slice(scopeSlot('').length) : undefined;
}
