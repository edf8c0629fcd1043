// Which account JWTs a folder has written. Any other on a server may hold revocations that the folder lacks.
import { digest, unique } from '../../issuance/compare.ts';
import type { MemoryWorld } from '../../memory-cluster/memory-world.ts';
import { preloadedAccounts } from './output.ts';

const KEPT_FOR_EACH_ACCOUNT = 200;

/** By account key: digests of whole JWTs, the oldest first. */
export type History = Record<string, string[]>;

export function withCurrentJwts(history: History, world: MemoryWorld): History {
  const current = [...preloadedAccounts(world)].map(([key, { jwt }]): [string, string[]] => [
    key,
    unique([...(history[key] ?? []), digest(jwt)]).slice(-KEPT_FOR_EACH_ACCOUNT),
  ]);
  return { ...history, ...Object.fromEntries(current) };
}

export const hasWritten = (history: History, account: string, jwt: string): boolean =>
  history[account]?.includes(digest(jwt)) ?? false;
