// The two clusters that are compared, and what each says of an account.
import { keyOf } from '../../common/object-key.ts';
import { findTombstone } from '../../issuance/revocation/tombstone.ts';
import { AccountView } from '../../issuance/views/account-view.ts';
import { readExternalId } from '../../issuance/views/external-account.ts';
import type { AccountClaims } from '../../jwt/claims.ts';
import type { MemoryCluster } from '../../memory-cluster/memory-cluster.ts';

export interface Sides {
  before: MemoryCluster;
  after: MemoryCluster;
  now: number;
}

function publishedIn(sides: Sides, side: 'before' | 'after', publicKey: string): AccountClaims | undefined {
  const { world } = sides[side];
  // A NatsOperator that is deleted together with its accounts still locks them out.
  const tombstones = (): AccountClaims[] =>
    [...world.knownOperators(), ...sides.before.world.knownOperators()].flatMap(
      (operator) => findTombstone(world, operator, publicKey)?.claims ?? [],
    );
  return AccountView.withKey(world, publicKey)?.claims ?? tombstones()[0];
}

/** What the servers hold of an account. One that is deleted without a lock-out stays as it was. */
export function onServers(sides: Sides, side: 'before' | 'after', id: string): AccountClaims | undefined {
  const [claims, earlier] = [publishedIn(sides, side, id), publishedIn(sides, 'before', id)];
  if (!claims || !readExternalId(id)) return claims ?? earlier;
  // A key that we stop using stays in a JWT that somebody else signs.
  const signing_keys = [...(earlier?.nats.signing_keys ?? []), ...(claims.nats.signing_keys ?? [])];
  return { ...claims, nats: { ...claims.nats, signing_keys } };
}

/** `namespace/name`, or the key of an account that is managed elsewhere. */
export function accountName({ before, after }: Sides, id: string): string {
  const view = AccountView.withKey(after.world, id) ?? AccountView.withKey(before.world, id);
  return view ? keyOf(view.account.metadata) : id;
}
