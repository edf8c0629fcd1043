// Whether a tombstone may still be acted on. Both hosts ask before a purge, and before a lock-out replaces a later JWT.
import type { Tombstone } from '../../api/tombstone.ts';
import { Token } from '../delivery/wanted.ts';
import type { FedAccount } from './feed.ts';

/** A NatsAccount that shows the tombstone's key. */
export interface KeyHolder {
  deleting: boolean;
  issuedAt: number;
}

export function keyHolder({ metadata, status }: FedAccount): KeyHolder & { account: string } {
  const { account, issuedAt } = new Token(status?.jwt ?? '');
  return { account, issuedAt, deleting: metadata.deletionTimestamp !== undefined };
}

/** `live` is the tombstone as the API server has it now. The account may have been applied again since it was cached. */
export function isTombstoneCurrent(cached: Tombstone, live: Tombstone | undefined, holders: KeyHolder[]): boolean {
  const { issuedAt } = new Token(cached.jwt);
  const cameBack = holders.some((holder) => !holder.deleting || holder.issuedAt > issuedAt);
  return live?.jwt === cached.jwt && live.purge === cached.purge && !cameBack;
}
