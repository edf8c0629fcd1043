// Which namespaces get no new user keys for a while. Each key costs an entry in the revocation list when it ends, and
// a full list costs every user of the account a rotation. So a namespace gets at most one rotation an hour out of it.
import type { NatsAccount, PausedNamespace } from '../../api/account.ts';
import { formatTime, parseTime } from '../../api/units.ts';
import { keyOf } from '../../common/object-key.ts';
import { Verdict } from '../verdict.ts';
import type { World } from '../world.ts';
import type { Ledger } from './ledger.ts';
import { Fill } from './making-room.ts';

const PAUSE = 3600;
/** Below this share of the list, a namespace is not what fills it, however many others there are. */
const LEAST_SHARE = 0.1;
const MOST_PAUSED = 32;

export interface ListUse {
  /** With what has just come in, and before any room is made for it. */
  ledger: Ledger;
  capacity: number;
  /** When the oldest signing key was made, and so since when the list has been filling. */
  fillingSince: number;
  makesRoom: boolean;
}

function overTheirShare(world: World, account: string, { ledger, capacity }: ListUse): string[] {
  const entries = new Map<string, number>();
  for (const { metadata } of world.usersBy('account', account)) entries.set(metadata.namespace, 0);
  for (const { namespace } of ledger.values()) if (namespace) entries.set(namespace, (entries.get(namespace) ?? 0) + 1);
  if (entries.size < 2) return [];
  const share = capacity * Math.max(Fill.warn / entries.size, LEAST_SHARE);
  return [...entries].filter(([, count]) => count > share).map(([namespace]) => namespace);
}

export function pausedNamespaces(
  world: World,
  before: PausedNamespace[],
  account: string,
  use: ListUse,
  now: number,
): PausedNamespace[] {
  const fill = use.ledger.size / use.capacity;
  const quickly = now < use.fillingSince + PAUSE;
  // These outlast the rotation, or the namespace could fill the emptied list again at once.
  const paused = before.filter(({ forcedRotation, until }) => forcedRotation && now < (parseTime(until) ?? 0));
  for (const namespace of fill >= Fill.warn ? overTheirShare(world, account, use) : []) {
    if (paused.some((entry) => entry.namespace === namespace)) continue;
    if (fill > 1 || (quickly && use.makesRoom && fill >= Fill.rotate)) {
      paused.push({ namespace, until: formatTime(Math.floor(now) + PAUSE), forcedRotation: true });
    } else if (!use.makesRoom) {
      paused.push({ namespace });
    } else if (quickly) {
      paused.push({ namespace, until: formatTime(Math.ceil(use.fillingSince) + PAUSE) });
    }
  }
  const all = fill >= Fill.pause && fill <= 1 ? [{ namespace: '*' }] : [];
  return [...paused.slice(-MOST_PAUSED).sort((a, b) => a.namespace.localeCompare(b.namespace)), ...all];
}

/** Why users in this namespace get no new key from this account now, if they do not. */
export function issuingPause({ metadata, status }: NatsAccount, namespace: string): Verdict | undefined {
  const pause = status.pausedNamespaces?.find((entry) => entry.namespace === namespace || entry.namespace === '*');
  if (!pause) return undefined;
  const list = `the revocation list of NatsAccount ${keyOf(metadata)}`;
  const cause =
    pause.namespace === '*'
      ? `No new key is issued while ${list} is nearly full`
      : `This namespace has used more than its share of ${list}, so it gets no new key`;
  const end = pause.until ? `until ${pause.until}` : "until room is made; see the account's NearSizeLimit condition";
  return new Verdict(
    'IssuingPaused',
    `${cause}, ${end}. Keys that are deleted or replaced are still revoked. Users with a ttl use less room`,
  );
}
