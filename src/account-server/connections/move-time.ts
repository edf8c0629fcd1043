// Whether a connection's JWT is about to end and has a successor, and when to move the connection to that.
import type { RetiringKey } from '../../api/account.ts';
import type { PendingRevocation } from '../../api/user.ts';
import type { UserRecords } from '../../issuance/revocation/in-use.ts';
import type { Credential } from '../../issuance/revocation/record.ts';
import type { MoveCause } from '../options.ts';

/** What a server has told us of a connection. All times are Unix seconds. */
export interface OpenConnection {
  account: string;
  /** The key that signed its JWT. */
  issuer: string | undefined;
  /** `namespace/name` of the NatsUser that its tags name. */
  owner: string | undefined;
  publicKey: string | undefined;
  /** Unknown for a callout login, and for a bearer JWT that we know only from a server's list. */
  iat: number | undefined;
  exp: number | undefined;
  isLogin: boolean;
  connectedAt: number;
  /** When we learned of it. */
  noticedAt: number;
}

export interface Ending {
  cause: MoveCause;
  /** Since when the client could have had a JWT that lasts longer. */
  since: number;
  /** When the servers close the connection. */
  at: number;
}

/** With less time than this between a JWT's replacement and its end, no client can be expected to have the new one. */
const SHORTEST_NOTICE = 10;
/** The lead is how many seconds before a JWT's end we begin to move its connections. */
const SHORTEST_LEAD = 10;
const LONGEST_LEAD = 60;
/** The most that we suppose to be left of a renewed JWT whose expiry we cannot see. A kubelet needs up to 90 s. */
const SUPPOSED_REMAINDER = 120;
/**
 * Each round's start and end, as shares of the lead that are still left. The second is for a client that came back on
 * the old JWT, because its file had not been refreshed yet.
 */
const ROUNDS = [
  [1, 1 / 2],
  [1 / 3, 1 / 6],
] as const;
const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

type Jwt = Pick<OpenConnection, 'account' | 'publicKey'> & { iat?: number };

/** What is not known of a JWT is taken to match: a needless reconnect costs less than a client that is lost. */
const hasKeyOf = (record: Credential | PendingRevocation, { account, publicKey }: Jwt): boolean =>
  record.account === account && record.publicKey === (publicKey ?? record.publicKey);
const covers = (entry: PendingRevocation, jwt: Jwt): boolean => hasKeyOf(entry, jwt) && entry.upTo >= (jwt.iat ?? 0);

/** The credential in the user's Secret, unless that is ending too. */
function successorIn({ credential, pending }: UserRecords): Credential | undefined {
  return credential?.revoked || pending.some((entry) => credential && covers(entry, credential))
    ? undefined
    : credential;
}

function renewalOf(connection: OpenConnection, successor: Credential): Ending[] {
  const { iat, exp, connectedAt, noticedAt } = connection;
  if (iat !== undefined) {
    const renewed = exp !== undefined && exp < (successor.exp ?? Infinity);
    return renewed ? [{ cause: 'renewal', since: successor.iat, at: exp }] : [];
  }
  if (successor.exp === undefined || connectedAt >= successor.iat) return [];
  const since = Math.max(successor.iat, noticedAt);
  // By default, a third of the lifetime is left at a renewal.
  return [{ cause: 'renewal', since, at: since + Math.min(SUPPOSED_REMAINDER, (successor.exp - successor.iat) / 3) }];
}

/**
 * An entry for a replaced key reaches only up to that key's last JWT, which may be months old. The new key's JWT gives
 * the time instead, unless that has been replaced in its turn.
 */
function replacedAt(entry: PendingRevocation, successor: Credential, { pending }: UserRecords): number {
  const isDirect = !hasKeyOf(successor, entry) && entry === pending.at(-1);
  return isDirect ? Math.max(entry.upTo, successor.iat - 1) : entry.upTo;
}

function endingsOfUser(connection: OpenConnection, user: UserRecords): Ending[] {
  const successor = successorIn(user);
  if (!successor) return [];
  const revocations = user.pending
    .filter((entry) => covers(entry, connection))
    .map((entry): Ending => ({ cause: 'revocation', since: replacedAt(entry, successor, user), at: entry.due }));
  const isOwn = revocations.length > 0 || hasKeyOf(successor, connection);
  return isOwn ? [...revocations, ...renewalOf(connection, successor)] : [];
}

/** The first end that a reconnect can avoid. `user` is undefined where there is no NatsUser, or we may not read it. */
export function endingOf(
  connection: OpenConnection,
  user: UserRecords | undefined,
  retiringKeys: RetiringKey[],
): Ending | undefined {
  const { issuer, exp, isLogin, connectedAt } = connection;
  const endings = user ? endingsOfUser(connection, user) : [];
  const key = retiringKeys.find(({ publicKey }) => publicKey === issuer);
  // A user that is suspended or invalid was left on the old key.
  if (key && user?.credential?.issuer !== issuer) {
    endings.push({ cause: 'signing_key', since: key.since, at: key.dropAt });
  }
  // A login's successor is made when the client connects again.
  if (isLogin && exp !== undefined) endings.push({ cause: 'login', since: connectedAt, at: exp });
  return endings.sort((a, b) => a.at - b.at)[0];
}

/** Undefined where it is too late. It follows from `cid`, so that account servers agree and close a connection once. */
export function moveTime(
  { since, at }: Ending,
  { connectedAt, noticedAt }: Pick<OpenConnection, 'connectedAt' | 'noticedAt'>,
  cid: number,
): number | undefined {
  const notice = at - since;
  if (notice < SHORTEST_NOTICE) return undefined;
  const lead = Math.min(Math.max(notice / 5, SHORTEST_LEAD), notice / 2, LONGEST_LEAD);
  const round = ROUNDS.map(([start, end]) => ({ start: at - lead * start, end: at - lead * end })).find(
    ({ start, end }) => connectedAt < start && noticedAt < end,
  );
  if (!round) return undefined;
  const start = Math.max(round.start, noticedAt);
  // Multiples of this number spread any run of consecutive cids evenly.
  return start + ((cid * GOLDEN_RATIO) % 1) * (round.end - start);
}
