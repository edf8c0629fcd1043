// The number of open connections, for `describe`. That command's answer does not depend on it, so it never fails.
import { withCluster } from '../cluster.ts';
import { CommandError } from '../failure.ts';
import type { InspectFlags } from '../flags.ts';
import type { Target } from '../inspect/target.ts';
import { type FoundConnections, connectionsOfAccount, connectionsOfUsers, whyNotAsked } from './find.ts';
import type { ServerFlags } from './flags.ts';
import { readAccess } from './servers.ts';

export interface Count {
  /** Null where no server could be asked. */
  open: number | null;
  /** Of those, for a NatsUser: how many are on a JWT that has been replaced. */
  replaced?: number;
  /** For a file: the count is of its key, whichever JWT each connection has. */
  ofKey?: boolean;
  /** Why there may be more. */
  problems: string[];
}

/** Undefined for what has no connections, and for a file whose account is not in the cluster. */
export async function countConnections(
  { claims, found: { userObject, accountObject } }: Target,
  flags: InspectFlags & ServerFlags,
): Promise<Count | undefined> {
  const account = claims?.nats.type === 'user' || claims?.nats.type === 'account' ? accountObject : undefined;
  if (!userObject && !account) return undefined;
  // The URLs in `spec.servers` often lead nowhere from where a person sits.
  const access = { ...(await readAccess(flags)), quick: !flags.server };
  let found: FoundConnections;
  try {
    found = await withCluster(flags, (cluster) =>
      userObject ? connectionsOfUsers(cluster, access, [userObject]) : connectionsOfAccount(cluster, access, account!),
    );
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    return { open: null, problems: [error.message] };
  }
  const { rows, servers, external } = found;
  const problems = [...found.problems, ...external.map(whyNotAsked)];
  if (servers.length === 0 && problems.length > 0) return { open: null, problems };
  if (userObject) return { open: rows.length, replaced: rows.filter(({ jwt }) => jwt === 'replaced').length, problems };
  if (claims?.nats.type !== 'user') return { open: rows.length, problems };
  return { open: rows.filter(({ publicKey }) => publicKey === claims.sub).length, ofKey: true, problems };
}

export function countInWords({ open, replaced, ofKey, problems }: Count): string {
  if (open === null) return `unknown: ${problems.join('; ')}`;
  const detail = replaced ? `, ${replaced} on a replaced JWT` : ofKey && open > 0 ? ', with any JWT of this key' : '';
  const counted = `${open} open${detail}`;
  return problems.length > 0 ? `at least ${counted}: ${problems.join('; ')}` : counted;
}
