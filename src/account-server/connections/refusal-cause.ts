// Why a server refused a JWT. Its event gives no cause, so the server's own checks are made again here.
import { isIP } from 'node:net';
import { pointInTime } from '../../api/units.ts';
import type { Credential } from '../../issuance/revocation/record.ts';
import { isLockedOut } from '../../issuance/views/signed-account.ts';
import { accountTrusts, lifetimeRefusal, revokingEntry, scopeOf } from '../../jwt/chain.ts';
import type { UserClaims, UserPermissionLimits } from '../../jwt/claims.ts';
import { connectionTypesOf, isInNetworks } from '../../jwt/client-limits.ts';
import type { KnownAccount } from './known-accounts.ts';

/** What a server says of a client that it refused. */
export interface RefusedClient {
  host?: string;
  /** `Client` or `Leafnode`. */
  kind?: string;
  /** `nats`, `websocket` or `mqtt`. */
  client_type?: string;
}

export interface Refusal {
  client: RefusedClient;
  /** The server's word for it, which tells only of proxies. */
  reason: string;
  /** Verified, and signed by a key that the account has or had. */
  user: UserClaims;
  account: KnownAccount;
  now: number;
}

interface Check {
  applies(refusal: Refusal, limits: UserPermissionLimits): boolean;
  /** Follows "presented a JWT". */
  fault(refusal: Refusal): string;
  remedy: string;
}

const NO_NEWER = "the Secret has no newer one that works, so see this user's Ready condition";

/** The first that applies gives the cause. No text comes from the client, but for an address that has been checked. */
const CHECKS = {
  revoked: {
    applies: ({ user, account }) => revokingEntry(account.claims.nats.revocations, user) !== undefined,
    fault: ({ user }) => `that was issued at ${pointInTime(user.iat)} and has been revoked`,
    remedy: NO_NEWER,
  },
  expired: {
    applies: ({ user: { exp }, now }) => Boolean(exp && exp < now),
    fault: ({ user }) => `that expired at ${pointInTime(user.exp ?? 0)}`,
    remedy: NO_NEWER,
  },
  signing_key_dropped: {
    applies: ({ user, account }) => !accountTrusts(account.claims, user.iss),
    fault: () => 'whose signing key the account has dropped',
    remedy: NO_NEWER,
  },
  not_yet_valid: {
    applies: ({ user: { nbf }, now }) => Boolean(nbf && nbf > now),
    fault: ({ user }) => `that is not valid before ${pointInTime(user.nbf ?? 0)}`,
    remedy: 'wait, or change spec.notBefore',
  },
  bearer_disallowed: {
    applies: ({ account }, limits) => Boolean(limits.bearer_token && account.claims.nats.limits?.disallow_bearer),
    fault: () => 'that is a bearer token, which the account refuses',
    remedy: "remove bearer_token, or the account's limits.disallow_bearer",
  },
  proxy_required: {
    applies: ({ reason }, limits) => Boolean(limits.proxy_required) && /proxy/i.test(reason),
    fault: () => 'that works only through a trusted proxy',
    remedy: 'connect through one, or remove proxy_required',
  },
  connection_type: {
    applies: ({ client }, { allowed_connection_types: allowed = [] }) =>
      allowed.length > 0 && !allowed.some((type) => typesOf(client).includes(type.toUpperCase())),
    fault: ({ client }) => `that does not allow ${typesOf(client)[0]} connections`,
    remedy: 'add that type to allowed_connection_types',
  },
  source_address: {
    applies: ({ client }, { src = [] }) => src.length > 0 && !isInNetworks(client.host ?? '', src),
    fault: () => 'that does not allow this address',
    remedy: 'add its network to limits.src',
  },
  time_window: {
    applies: ({ now }, limits) => isOutsideTimes(limits, now),
    fault: () => 'that does not allow this time of day',
    remedy: 'wait, or change limits.times',
  },
  account_closed: {
    applies: ({ account: { claims }, now }) => isLockedOut(claims) || lifetimeRefusal('', claims, now).length > 0,
    fault: () => 'of an account that is locked out, has expired or is not valid yet',
    remedy: "see the NatsAccount's Ready condition",
  },
  not_delivered: {
    applies: ({ account }) => account.undelivered,
    fault: () => "that is valid, while a server lacks the account's current JWT",
    remedy: "see the NatsAccount's Delivered condition",
  },
  other: {
    applies: () => true,
    fault: () => 'that is valid',
    remedy:
      "the usual cause is a missing or wrong seed, so give the client the whole of user.creds, and otherwise read the server's debug log",
  },
} satisfies Record<string, Check>;

export type ExplainedCause = keyof typeof CHECKS;
export const EXPLAINED_CAUSES = Object.keys(CHECKS) as ExplainedCause[];

/** For these a newer JWT is no cure. */
const NOT_ABOUT_THE_JWT: ExplainedCause[] = ['account_closed', 'not_delivered', 'other'];

const typesOf = ({ kind, client_type }: RefusedClient): string[] => connectionTypesOf(kind, client_type);

/** Without a location a server goes by its own zone, which in a container is UTC. */
function isOutsideTimes({ times = [], times_location: location }: UserPermissionLimits, now: number): boolean {
  if (times.length === 0) return false;
  let time: string;
  try {
    time = new Date(now * 1000).toLocaleTimeString('en-GB', { timeZone: location || 'UTC' });
  } catch {
    return false;
  }
  return !times.some(({ start, end }) => {
    const [from, to] = [start.padStart(8, '0'), end.padStart(8, '0')];
    return from <= to ? from <= time && time < to : from <= time || time < to;
  });
}

export function causeOfRefusal(refusal: Refusal): ExplainedCause {
  const scope = scopeOf(refusal.account.claims, refusal.user.iss);
  const limits = scope ? (scope.template ?? {}) : refusal.user.nats;
  return EXPLAINED_CAUSES.find((cause) => CHECKS[cause].applies(refusal, limits)) ?? 'other';
}

/** `current` is the record of what the user's Secret holds. */
export function explainRefusal(refusal: Refusal, cause: ExplainedCause, current: Credential | undefined): string {
  const { client, user, now } = refusal;
  const { fault, remedy }: Check = CHECKS[cause];
  const works = current && !current.revoked && now < (current.exp ?? Infinity);
  const isNewer = works && (current.iat > user.iat || (current.iat === user.iat && current.publicKey !== user.sub));
  const advice =
    isNewer && !NOT_ABOUT_THE_JWT.includes(cause)
      ? `the Secret has a newer one, of ${pointInTime(current.iat)}, so the client is not reading its file again`
      : remedy;
  return `${client.host && isIP(client.host) ? client.host : 'A client'} presented a JWT ${fault(refusal)}; ${advice}.`;
}
