// Which NatsUser a listed connection belongs to, and whether it is on that user's current JWT.
import type { NatsAccount } from '../../api/account.ts';
import { formatOptionalTime, parseTime } from '../../api/units.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { recordsIn } from '../../issuance/revocation/in-use.ts';
import { type Credential, ownerInTags } from '../../issuance/revocation/record.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { isPublicKey } from '../../jwt/keys.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import type { ServerConnection } from './servers.ts';

export type JwtState = 'current' | 'replaced' | 'revoked' | 'unknown';

/** One item of the JSON output. It holds no JWT. */
export interface Row {
  /** `namespace/name` of the NatsUser. Null for a login, and for a JWT that was signed elsewhere. */
  user: string | null;
  /** The name under which the server lists it: usually the user's key, or the user name of a login. */
  authorizedUser: string | null;
  publicKey: string | null;
  account: string | null;
  accountKey: string;
  jwt: JwtState | null;
  /** For a replaced JWT: when it is revoked or expires, if that is known. */
  jwtEndsAt: string | null;
  name: string;
  address: string;
  type: string;
  library: string;
  server: string;
  cid: number;
  start: string;
  subscriptions: number;
  /** From the client's side. */
  sent: { messages: number; bytes: number };
  received: { messages: number; bytes: number };
}

interface Seen {
  connection: ServerConnection;
  /** Servers leave a bearer JWT out. */
  claims: UserClaims | undefined;
  publicKey: string | undefined;
}

/** Whether a JWT with the current one's key and signer could still have been presented at this time. */
function hadTwin({ metadata, status }: NatsUser, { publicKey, iat, exp }: Credential, at: number): boolean {
  if (status.pendingRevocations?.some((entry) => entry.publicKey === publicKey)) return true;
  if (exp === undefined) return false;
  // A renewal leaves the earlier JWT valid, for as long as this one will outlast its own renewal.
  const renewAt = parseTime(status.renewAt) ?? iat;
  const age = iat - (parseTime(metadata.creationTimestamp) ?? 0);
  const isFirst = age >= 0 && age < (renewAt - iat) / 2;
  return !isFirst && at < iat + (exp - renewAt);
}

function stateOf(user: NatsUser, { connection, claims, publicKey }: Seen): JwtState {
  const { credential, pending } = recordsIn(user.status);
  // It was issued after the user was read.
  if (claims && claims.iat > (credential?.iat ?? 0)) return 'current';
  if (!credential || credential.revoked) return 'revoked';
  if (connection.account !== credential.account || (publicKey ?? credential.publicKey) !== credential.publicKey)
    return 'replaced';
  if (claims) return claims.iat < credential.iat ? 'replaced' : 'current';
  const start = Date.parse(connection.start) / 1000;
  if (start < credential.iat || (connection.issuer_key ?? credential.issuer) !== credential.issuer) return 'replaced';
  return hadTwin(user, credential, start) || (!publicKey && pending.length > 0) ? 'unknown' : 'current';
}

function endOf(
  { status }: NatsUser,
  { connection, claims, publicKey }: Seen,
  account: NatsAccount | undefined,
): number | undefined {
  const issuer = claims?.iss ?? connection.issuer_key;
  const { dropAt = Infinity } = account?.status.retiringKeys?.find((key) => key.publicKey === issuer) ?? {};
  const covering = (status.pendingRevocations ?? []).filter(
    (entry) =>
      entry.account === connection.account && entry.publicKey === publicKey && entry.upTo >= (claims?.iat ?? 0),
  );
  const end = Math.min(claims?.exp || Infinity, dropAt, ...covering.map(({ due }) => due));
  return Number.isFinite(end) ? end : undefined;
}

/** Tags alone prove nothing: a tenant can sign any in its own account, and a login keeps the sentinel's. */
function ownerFinder(users: NatsUser[]): (seen: Seen) => NatsUser | undefined {
  const index = new Map<string, NatsUser>();
  for (const user of users) {
    const { credential, pending } = recordsIn(user.status);
    for (const { account, publicKey } of credential ? [credential, ...pending] : pending) {
      index.set(`${account} ${keyOf(user.metadata)}`, user).set(`${account} ${publicKey}`, user);
    }
  }
  return ({ connection: { account, tags }, publicKey }) => {
    const name = ownerInTags(tags);
    // The Go operator's JWTs have no tags.
    return index.get(`${account} ${name ? keyOf(name) : publicKey}`);
  };
}

function addressOf({ ip = '', port }: ServerConnection): string {
  return port ? `${ip.includes(':') ? `[${ip}]` : ip}:${port}` : ip;
}

function identify(connection: ServerConnection): Seen {
  const { jwt, authorized_user: listedAs = '' } = connection;
  const claims = jwt ? readable(() => decodeUnverified(jwt, 'user')) : undefined;
  // A client that gives a user name, as MQTT clients do, is listed under that.
  return { connection, claims, publicKey: claims?.sub ?? (isPublicKey(listedAs, 'user') ? listedAs : undefined) };
}

function inOrder(a: Row, b: Row): number {
  const place = ({ user, accountKey, server }: Row): string => `${user ?? `~${accountKey}`} ${server}`;
  return Number(place(a) > place(b)) - Number(place(a) < place(b)) || a.cid - b.cid;
}

export function rowsOf(connections: ServerConnection[], users: NatsUser[], accounts: NatsAccount[]): Row[] {
  const ownerOf = ownerFinder(users);
  const accountsByKey = new Map(accounts.map((account) => [account.status.publicKey, account]));
  const rows = connections.map((connection): Row => {
    const seen = identify(connection);
    const user = ownerOf(seen);
    const account = connection.account ? accountsByKey.get(connection.account) : undefined;
    const state = user && stateOf(user, seen);
    return {
      user: user ? keyOf(user.metadata) : null,
      authorizedUser: connection.authorized_user ?? null,
      publicKey: seen.publicKey ?? null,
      account: account ? keyOf(account.metadata) : null,
      accountKey: connection.account ?? '',
      jwt: state ?? null,
      jwtEndsAt: (user && state === 'replaced' && formatOptionalTime(endOf(user, seen, account))) || null,
      name: connection.name ?? connection.mqtt_client ?? '',
      address: addressOf(connection),
      type: connection.kind === 'Leafnode' ? 'leaf' : (connection.type ?? 'nats'),
      library: [connection.lang, connection.version].filter(Boolean).join(' '),
      server: connection.server,
      cid: connection.cid,
      start: connection.start,
      subscriptions: connection.subscriptions ?? 0,
      sent: { messages: connection.in_msgs ?? 0, bytes: connection.in_bytes ?? 0 },
      received: { messages: connection.out_msgs ?? 0, bytes: connection.out_bytes ?? 0 },
    };
  });
  return rows.sort(inOrder);
}
