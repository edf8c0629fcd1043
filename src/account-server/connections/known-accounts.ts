// What we have to know of an account to explain why a server refused one of its users, from a cache of NatsAccounts.
import type { AccountStatus } from '../../api/account.ts';
import type { ObjectName } from '../../api/objects.ts';
import { memoize } from '../../issuance/memo.ts';
import { isComplete, signingKeysOf } from '../../issuance/views/signed-account.ts';
import type { AccountClaims } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { decodeUnverified } from '../../jwt/token.ts';

interface CachedAccount {
  metadata: ObjectName;
  status?: Pick<AccountStatus, 'jwt' | 'publicKey' | 'operator' | 'delivery'>;
}

export interface AccountCache {
  byIndex(index: 'publicKey', value: string): CachedAccount[];
  onChange(handler: (before: CachedAccount | undefined, after: CachedAccount | undefined) => void): void;
}

export interface KnownAccount {
  namespace: string;
  /** Its NatsOperator. */
  operator: ObjectName | undefined;
  claims: AccountClaims;
  /** Signing keys that this process has seen it drop. */
  droppedKeys: string[];
  /** An account server reports that some server lacks these claims. */
  undelivered: boolean;
}

const MOST_DROPPED_KEYS = 64;

export const publishedClaims = memoize(({ status }: CachedAccount): AccountClaims | undefined =>
  readable(() => decodeUnverified(status?.jwt ?? '', 'account')),
);

export class KnownAccounts {
  readonly #cache: AccountCache;
  /** By account key. Nothing stores them, and without them a JWT by such a key looks like anybody's forgery. */
  readonly #droppedKeys = new Map<string, string[]>();

  constructor(cache: AccountCache) {
    this.#cache = cache;
    cache.onChange((before, after) => before && this.#noteChange(before, after));
  }

  find(publicKey: string): KnownAccount | undefined {
    const [account] = this.#cache.byIndex('publicKey', publicKey);
    const claims = account && publishedClaims(account);
    if (!claims) return undefined;
    const { operator, delivery } = account.status ?? {};
    return {
      namespace: account.metadata.namespace,
      operator,
      claims,
      droppedKeys: this.#droppedKeys.get(publicKey) ?? [],
      undelivered: delivery !== undefined && !isComplete(delivery),
    };
  }

  #noteChange(before: CachedAccount, after: CachedAccount | undefined): void {
    const { publicKey, jwt } = before.status ?? {};
    if (!publicKey || jwt === after?.status?.jwt) return;
    if (!after) return void this.#droppedKeys.delete(publicKey);
    const listed = signingKeysOf(publishedClaims(after));
    const dropped = signingKeysOf(publishedClaims(before)).filter((key) => !listed.includes(key));
    if (dropped.length === 0) return;
    const all = [...(this.#droppedKeys.get(publicKey) ?? []), ...dropped];
    this.#droppedKeys.set(publicKey, all.slice(-MOST_DROPPED_KEYS));
  }
}
