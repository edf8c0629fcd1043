// One key, one object. Otherwise deleting the second would revoke or lock out the first.
import type { NatsAccount } from '../../api/account.ts';
import { SecretType } from '../../api/names.ts';
import type { Metadata } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import type { NatsUser } from '../../api/user.ts';
import type { Effect } from '../plan.ts';
import { Verdict } from '../verdict.ts';
import type { World } from '../world.ts';
import { cachedKeyring } from './keyring.ts';

/** The holder's name is given only to its own namespace. */
export function keyClaimed(publicKey: string, claimant: Metadata, holder?: Metadata): Verdict {
  const other = holder?.namespace === claimant.namespace ? holder.name : 'another object';
  return new Verdict('KeyClaimed', `The key ${publicKey} already belongs to ${other}; use another key`);
}

function claim(world: World, claimant: Metadata, publicKey: string, holders: { metadata: Metadata }[]): Effect[] {
  const rival = holders.find(({ metadata }) => metadata.uid !== claimant.uid);
  const reserved = (world.reservation(publicKey) ?? claimant.uid) !== claimant.uid;
  if (rival ?? reserved) throw keyClaimed(publicKey, claimant, rival?.metadata);
  return [{ action: 'reserveKey', publicKey }];
}

export function claimOperatorKey(world: World, operator: NatsOperator, key: string): Effect[] {
  if (operator.status.publicKey === key) return [];
  const holders = world.operators().filter(({ status }) => status.publicKey === key);
  return claim(world, operator.metadata, key, holders);
}

const holdsSeed = (world: World, { metadata }: NatsAccount, key: string): boolean =>
  cachedKeyring(world, metadata, SecretType.account)?.pair(key) !== undefined;

/** For an identity or signing key that the account's JWT does not have yet. */
export function claimAccountKey(world: World, account: NatsAccount, key: string): Effect[] {
  // Anybody can list a public key under `signing_keys`, so only the seed counts.
  const signers = world.accountsBy('signingKey', key).filter((other) => holdsSeed(world, other, key));
  return claim(world, account.metadata, key, [...world.accountsBy('publicKey', key), ...signers]);
}

export function claimUserKey(world: World, user: NatsUser, key: string): Effect[] {
  return claim(world, user.metadata, key, world.usersBy('publicKey', key));
}

/** Should several accounts ever show one key, it belongs to the one with the seed, then to the oldest. */
export function accountWithKey(world: World, publicKey: string): NatsAccount | undefined {
  const holders = world.accountsBy('publicKey', publicKey);
  if (holders.length < 2) return holders[0];
  const rank = (account: NatsAccount): string =>
    `${holdsSeed(world, account, publicKey) ? 0 : 1} ${account.metadata.creationTimestamp} ${account.metadata.uid}`;
  return holders.toSorted((a, b) => rank(a).localeCompare(rank(b)))[0];
}
