// Bounding an exporter's withdrawn grants. A tenant that makes its account again and again would otherwise add an
// entry to the exporter's JWT each time. So the older ones are folded into a `*`, which ends every token of their age:
// the remaining importers first get newer tokens, and the fold waits until the servers have those.
import type { ExportSpec } from '../../api/sharing.ts';
import { overlaps } from '../../jwt/subjects.ts';
import { accountWithKey } from '../keys/key-ownership.ts';
import type { ExportGrant } from '../keys/keyring.ts';
import { accountInUse } from '../views/account-in-use.ts';
import type { World } from '../world.ts';
import { readActivation } from './imports.ts';

export type Offer = Pick<ExportGrant, 'type' | 'subject' | 'account'>;

export const touches = (a: Omit<Offer, 'account'>, b: Omit<Offer, 'account'>): boolean =>
  a.type === b.type && overlaps(a.subject, b.subject);

/** With more than this, importers get new tokens. A fold leaves this many. */
const RENEW_ABOVE = 16;
const FOLD_ABOVE = 32;
/** With more than this, the fold waits for nobody, so that no importer can put it off for ever. */
const MOST_WITHDRAWN = 256;

const oneByOne = (grants: ExportGrant[]): ExportGrant[] =>
  grants.filter(({ revoked, account }) => revoked && account !== '*').sort((a, b) => a.iat - b.iat);

export const awaitsFold = (grants: ExportGrant[] = []): boolean => oneByOne(grants).length > FOLD_ABOVE;

function asWildcards(grants: ExportGrant[], exports: ExportSpec[]): ExportGrant[] {
  const wildcards = new Map<string, ExportGrant>();
  for (const { type, subject: granted, iat } of grants) {
    // Subjects that are no longer exported share one entry, since there can be any number of them.
    const subject = exports.some((entry) => entry.subject === granted) ? granted : '>';
    const earlier = wildcards.get(`${type} ${subject}`)?.iat ?? 0;
    wildcards.set(`${type} ${subject}`, { type, subject, account: '*', iat: Math.max(iat, earlier), revoked: true });
  }
  return [...wildcards.values()];
}

/** Whether the servers may still carry this offer on a token that one of the wildcards would end. */
function wouldInterrupt(world: World, exporter: string | undefined, offer: Offer, wildcards: ExportGrant[]): boolean {
  const covering = wildcards.filter((wildcard) => touches(wildcard, offer));
  const importer = covering.length > 0 ? accountWithKey(world, offer.account) : undefined;
  const inUse = importer && accountInUse(world, importer);
  if (!inUse) return false;
  const underWay = importer.status.delivery !== undefined && inUse.unconfirmed;
  return (inUse.claims.nats.imports ?? []).some(({ account, type, token }) => {
    const claims = account === exporter && type === offer.type ? readActivation(token) : undefined;
    return claims?.nats.subject === offer.subject && (underWay || covering.some(({ iat }) => claims.iat <= iat));
  });
}

interface Bounded {
  withdrawn: ExportGrant[];
  /** The wildcards of the next fold, which the remaining grants have to be newer than. */
  upcoming: ExportGrant[];
}

export function boundWithdrawn(
  world: World,
  exporter: { publicKey: string | undefined; exports: ExportSpec[]; offers: Offer[] },
  withdrawn: ExportGrant[],
): Bounded {
  const single = oneByOne(withdrawn);
  if (single.length <= RENEW_ABOVE) return { withdrawn, upcoming: [] };
  const older = single.slice(0, Math.max(single.length, FOLD_ABOVE + 1) - RENEW_ABOVE);
  const upcoming = asWildcards(older, exporter.exports);
  const waits = (): boolean =>
    single.length <= MOST_WITHDRAWN &&
    exporter.offers.some((offer) => wouldInterrupt(world, exporter.publicKey, offer, upcoming));
  if (single.length <= FOLD_ABOVE || waits()) return { withdrawn, upcoming };
  const wildcards = asWildcards([...withdrawn.filter(({ account }) => account === '*'), ...older], exporter.exports);
  return { withdrawn: [...wildcards, ...single.slice(older.length)], upcoming: [] };
}
