// From users and accounts to the servers that have their connections.
import type { NatsAccount } from '../../api/account.ts';
import { ACCOUNT, USER } from '../../api/kinds.ts';
import { nameFromKey, referenceFrom } from '../../api/objects.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { unique } from '../../issuance/compare.ts';
import { recordsIn } from '../../issuance/revocation/in-use.ts';
import { isExternal, readExternalId } from '../../issuance/views/external-account.ts';
import type { Cluster } from '../cluster.ts';
import { inParallel } from '../parallel.ts';
import { type Row, rowsOf } from './rows.ts';
import { type Access, listConnections } from './servers.ts';

export interface FoundConnections {
  rows: Row[];
  /** The servers that answered in full. */
  servers: string[];
  /** Why there may be more connections. */
  problems: string[];
  /** `namespace/name` of the accounts that somebody else signs, and whose servers are not ours to ask. */
  external: string[];
}

async function findConnections(
  cluster: Cluster,
  access: Access,
  { users, accounts, everything = false }: { users: NatsUser[]; accounts: NatsAccount[]; everything?: boolean },
): Promise<FoundConnections> {
  const keysByOperator = new Map<string, string[]>();
  for (const { operator, publicKey } of accounts.map(({ status }) => status)) {
    if (!operator || !publicKey) continue;
    keysByOperator.set(keyOf(operator), [...(keysByOperator.get(keyOf(operator)) ?? []), publicKey]);
  }
  const listings = await inParallel('Asking the servers', [...keysByOperator], ([operator, keys]) =>
    listConnections(cluster, nameFromKey(operator), access, everything ? undefined : keys),
  );
  const connections = listings.flatMap((listing) => listing.connections);
  return {
    rows: rowsOf(connections, users, accounts),
    servers: listings.flatMap(({ servers }) => servers),
    problems: listings.flatMap(({ problems }) => problems),
    external: accounts.filter(isExternal).map(({ metadata }) => keyOf(metadata)),
  };
}

function accountIdsOf({ status }: NatsUser): string[] {
  const { credential, pending } = recordsIn(status);
  return (credential ? [credential, ...pending] : pending).map(({ account }) => account);
}

/** Our own accounts that hold JWTs of these users. That is the one in the spec, unless a user is moving. */
async function accountsOf(cluster: Cluster, users: NatsUser[]): Promise<{ found: NatsAccount[]; missing: string[] }> {
  const keys = new Set(users.flatMap(accountIdsOf).filter((id) => !readExternalId(id)));
  const holding = (accounts: (NatsAccount | undefined)[]): NatsAccount[] =>
    accounts.filter((account) => account !== undefined).filter(({ status }) => keys.has(status.publicKey ?? ''));
  const names = unique(users.map(({ metadata, spec }) => keyOf(referenceFrom(metadata, spec.accountRef))));
  const named = holding(
    await inParallel('Reading accounts', names, (name) => cluster.peek<NatsAccount>(ACCOUNT, nameFromKey(name))),
  );
  const found =
    named.length < keys.size ? holding((await cluster.peekList<NatsAccount>(ACCOUNT, undefined)) ?? named) : named;
  return { found, missing: [...keys].filter((key) => !found.some(({ status }) => status.publicKey === key)) };
}

export async function connectionsOfUsers(
  cluster: Cluster,
  access: Access,
  users: NatsUser[],
): Promise<FoundConnections> {
  const { found, missing } = await accountsOf(cluster, users);
  const result = await findConnections(cluster, access, { users, accounts: found });
  const unseen = [...cluster.unseen].filter((what) => what.startsWith(ACCOUNT.kind));
  // An account that is gone has no connections.
  const hidden = missing.length > 0 && unseen.length > 0 ? [`you may not read ${unseen.join(', ')}`] : [];
  const external = unique(
    users
      .flatMap(accountIdsOf)
      .flatMap((id) => readExternalId(id)?.name ?? [])
      .map(keyOf),
  );
  return {
    ...result,
    external,
    rows: result.rows.filter(({ user }) => user),
    problems: [...hidden, ...result.problems],
  };
}

export function connectionsOfAccount(
  cluster: Cluster,
  access: Access,
  account: NatsAccount,
): Promise<FoundConnections> {
  return findConnections(cluster, access, { users: [], accounts: [account] });
}

/** Also the connections that are no NatsUser's. */
export async function allConnections(cluster: Cluster, access: Access): Promise<FoundConnections> {
  const [users, accounts] = await Promise.all([
    cluster.list<NatsUser>(USER, undefined),
    cluster.list<NatsAccount>(ACCOUNT, undefined),
  ]);
  return findConnections(cluster, access, { users, accounts, everything: true });
}

export const whyNotAsked = (account: string): string =>
  `NatsAccount ${account} is external, so its servers cannot be asked`;
