// The two clusters that are compared, and what the comparisons of all kinds share.
import { formatTime } from '../../api/units.ts';
import { keyOf } from '../../common/object-key.ts';
import { compact } from '../../issuance/compare.ts';
import type { Lifetime } from '../../issuance/permissions/lifetime.ts';
import { findTombstone } from '../../issuance/revocation/tombstone.ts';
import { AccountView } from '../../issuance/views/account-view.ts';
import { readExternalId } from '../../issuance/views/external-account.ts';
import type { World } from '../../issuance/world.ts';
import type { AccountClaims } from '../../jwt/claims.ts';
import { formatPath } from '../../jwt/problem.ts';
import { canonicalJson } from '../../jwt/token.ts';
import type { MemoryCluster } from '../../memory-cluster/memory-cluster.ts';
import { exactTimeSpan } from '../inspect/output.ts';
import { isMap } from '../manifests/yaml.ts';
import type { FieldChange } from './report.ts';

export interface Sides {
  before: MemoryCluster;
  after: MemoryCluster;
  now: number;
}

function publishedIn(world: World, publicKey: string): AccountClaims | undefined {
  const tombstones = (): AccountClaims[] =>
    world.knownOperators().flatMap((operator) => findTombstone(world, operator, publicKey)?.claims ?? []);
  return AccountView.withKey(world, publicKey)?.claims ?? tombstones()[0];
}

/** What the servers hold of an account. One that is deleted without a lock-out stays as it was. */
export function onServers(sides: Sides, side: 'before' | 'after', id: string): AccountClaims | undefined {
  const [claims, earlier] = [publishedIn(sides[side].world, id), publishedIn(sides.before.world, id)];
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

/** Values by the path of their field. */
export type Fields = Map<string, string>;

export function fieldsOf(claims: object | undefined): Fields {
  const flatten = (value: unknown, path: string[]): [string, string][] => {
    if (isMap(value)) return Object.entries(value).flatMap(([key, member]) => flatten(member, [...path, key]));
    const items = [value].flat().map((item) => (typeof item === 'string' ? item : canonicalJson(item)));
    return [[formatPath(path), items.join(', ')]];
  };
  return new Map(flatten(compact(claims ?? {}), []));
}

export function compareFields(before: Fields, after: Fields): FieldChange[] {
  return [...new Set([...before.keys(), ...after.keys()])]
    .sort()
    .map((field) => ({ field, before: before.get(field), after: after.get(field) }))
    .filter((change) => change.before !== change.after);
}

/** In the spec's own words. A JWT's `exp` would differ with every second. */
export function lifetimeFields({ ttl, notBefore, expiresAt }: Lifetime = {}): object {
  return {
    ttl: ttl && exactTimeSpan(ttl),
    notBefore: notBefore && formatTime(notBefore),
    expiresAt: expiresAt && formatTime(expiresAt),
  };
}

export const sentences = (...texts: (string | false | undefined)[]): string[] =>
  texts.filter((text) => typeof text === 'string');
