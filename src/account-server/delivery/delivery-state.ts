// Judges what the servers hold against the JWT that they should hold.
import type { Delivery } from '../../api/account.ts';
import type { Fleet } from '../servers/fleet.ts';
import type { Answers, Holdings } from '../servers/resolvers.ts';
import { type Server, mustLoad } from '../servers/server.ts';
import type { Token } from './wanted.ts';

export interface DeliveryState {
  delivery: Delivery;
  /** Whether a push could improve it. */
  wantsPush: boolean;
}

const MAX_REASON_LENGTH = 300;
const NO_ANSWER = 'no answer';

export function deliveryOf(token: Token, servers: number, confirmed: number, message?: string): Delivery {
  return { jwtId: token.id, servers, confirmed, summary: `${confirmed}/${servers}`, ...(message && { message }) };
}

export function untrusted({ issuer }: Token): string {
  return `the signing key ${issuer} is not trusted; restart with the current auth.conf`;
}

export function tooLong({ jwt }: Token, limit: number): string {
  return `the JWT has ${jwt.length} bytes and NATS accepts ${limit}; raise max_payload or put less in the account`;
}

/**
 * A server counts as confirmed when a client that connected to it now would meet this JWT.
 * With `absenceIsFine`, having no JWT at all counts too, because that refuses the client just the same.
 */
export function deliveryState(
  token: Token,
  fleet: Fleet,
  { stored, live }: Holdings,
  answers: Answers | undefined,
  absenceIsFine: boolean,
): DeliveryState {
  const servers = fleet.holders(token.account);
  const lacking = new Map<Server, string>();
  let wantsPush = false;
  for (const server of servers) {
    const loaded = live.get(server);
    if (token.jwt.length > fleet.pushLimitOf(server) && loaded?.jwt !== token.jwt) {
      lacking.set(server, tooLong(token, fleet.pushLimitOf(server)));
    } else if (!server.trustedKeys.includes(token.issuer)) {
      lacking.set(server, untrusted(token));
      // Only its answer to a push tells whether a leaf's bundle has the account at all.
      wantsPush ||= server.bundle?.has(token.account) === false;
    } else if (!live.has(server)) {
      lacking.set(server, NO_ANSWER);
      wantsPush = true;
    } else if (loaded?.jwt === '') {
      lacking.set(server, refusal(answers, server) ?? NO_ANSWER);
      wantsPush = true;
    } else if (!loaded) {
      if (mustLoad(server, token.account) && !absenceIsFine && !token.dormant) {
        lacking.set(server, cannotLoad(server));
      }
    } else if (loaded.jwt === token.jwt ? loaded.expired && !absenceIsFine : !(loaded.expired && token.dormant)) {
      lacking.set(server, refusal(answers, server) ?? stillOn(token));
      wantsPush = true;
    }
  }

  const full = servers.filter((server) => server.resolver === 'full' && live.has(server));
  const copies = stored.filter((jwt) => jwt === token.jwt).length;
  let badFiles = Math.max(stored.length - copies, absenceIsFine ? 0 : full.length - copies);
  wantsPush ||= badFiles > 0;
  // Lookups do not say who answered, so only a refusal puts a name to a wrong or missing file.
  for (const server of full) {
    const reason = badFiles > 0 && refusal(answers, server);
    if (!reason) continue;
    lacking.set(server, reason);
    badFiles--;
  }

  const reasons = [...new Set(lacking.values())].map((reason) => {
    const names = servers.filter((server) => lacking.get(server) === reason).map(({ name }) => name);
    return `${names.join(', ')}: ${reason}`;
  });
  if (badFiles > 0) reasons.push(`${badFiles} of the servers did not store the JWT; check the resolver's directory`);
  const confirmed = Math.max(0, servers.length - lacking.size - badFiles);
  return { delivery: deliveryOf(token, servers.length, confirmed, reasons.join('. ')), wantsPush };
}

function refusal(answers: Answers | undefined, server: Server): string | undefined {
  const reason = answers?.get(server);
  return reason && `refused: ${reason.slice(0, MAX_REASON_LENGTH)}`;
}

function stillOn({ dormant }: Token): string {
  return dormant
    ? 'earlier claims stay in effect, because NATS does not apply a JWT that has expired or is not valid yet'
    : "other claims stay in effect; see the server's log";
}

function cannotLoad({ resolver }: Server): string {
  return resolver === 'memory'
    ? 'the memory resolver does not know the account; reload with the current auth.conf'
    : 'the cache resolver cannot look the account up; restart the server if its configuration was reloaded';
}
