// Exports, and the record of which accounts were granted the private ones.
import type { NatsAccount } from '../../api/account.ts';
import { referenceFrom } from '../../api/objects.ts';
import { type ExportSpec, sharedTypeOf } from '../../api/sharing.ts';
import type { Export } from '../../jwt/claims.ts';
import { type Problem, problemAt } from '../../jwt/problem.ts';
import { overlaps } from '../../jwt/subjects.ts';
import { nanoseconds } from '../grant.ts';
import type { ExportGrant } from '../keyring.ts';
import type { World } from '../world.ts';
import { latestOf, revocationTimes } from './ledger.ts';

type Offer = Pick<ExportGrant, 'type' | 'subject' | 'account'>;

const sameOffer = (a: Offer, b: Offer): boolean =>
  a.account === b.account && a.type === b.type && a.subject === b.subject;
const touches = (a: Omit<Offer, 'account'>, b: Omit<Offer, 'account'>): boolean =>
  a.type === b.type && overlaps(a.subject, b.subject);

export function exportProblems(exports: ExportSpec[] = []): Problem[] {
  return exports.flatMap(({ allowedAccounts, token_req, account_token_position }, index) => {
    const path = ['exports', index, 'allowedAccounts'];
    if (!allowedAccounts) return [];
    return [
      ...problemAt(path, token_req === false && 'has no effect on a public export; set token_req, or remove this'),
      ...problemAt(
        path,
        Boolean(account_token_position) && 'is not checked where account_token_position is set; remove one of the two',
      ),
    ];
  });
}

/**
 * A token is issued with its grant's `iat`. An importer may have copied it, so a withdrawn grant is kept as a
 * revocation, and every later grant on those subjects starts after it.
 */
export function nextGrants(world: World, account: NatsAccount, before: ExportGrant[], now: number): ExportGrant[] {
  const offers: Offer[] = [];
  for (const entry of account.spec.exports ?? []) {
    for (const allowed of entry.allowedAccounts ?? []) {
      const importer = world.account(referenceFrom(account.metadata, allowed))?.status.publicKey;
      const offer = { type: sharedTypeOf(entry), subject: entry.subject, account: importer ?? '' };
      if (importer && !offers.some((other) => sameOffer(other, offer))) offers.push(offer);
    }
  }
  const ended = before.filter((grant) => grant.revoked || !offers.some((offer) => sameOffer(offer, grant)));
  const withdrawn = ended
    .filter((grant) => !ended.some((other) => sameOffer(other, grant) && other.iat > grant.iat))
    .map((grant) => ({ ...grant, revoked: true }));
  const granted = offers.map((offer) => {
    const revokedUpTo = withdrawn
      .filter((grant) => grant.account === offer.account && touches(grant, offer))
      .reduce((latest, { iat }) => Math.max(latest, iat), 0);
    const existing = before.find((grant) => !grant.revoked && sameOffer(grant, offer) && grant.iat > revokedUpTo);
    return existing ?? { ...offer, iat: Math.max(Math.floor(now), revokedUpTo + 1) };
  });
  return [...withdrawn, ...granted];
}

export function exportClaims(spec: ExportSpec, grants: ExportGrant[]): Export {
  const { allowedAccounts, revocations, response_threshold, service_latency: latency, ...claims } = spec;
  const offer = { type: sharedTypeOf(spec), subject: spec.subject };
  const withdrawn = grants.filter((grant) => grant.revoked && touches(grant, offer));
  return {
    ...claims,
    ...offer,
    token_req: spec.token_req ?? allowedAccounts !== undefined,
    revocations: latestOf(revocationTimes(revocations), ...withdrawn.map(({ account, iat }) => ({ [account]: iat }))),
    response_threshold: nanoseconds(response_threshold),
    service_latency: latency && { ...latency, sampling: latency.sampling || 'headers' },
  };
}
