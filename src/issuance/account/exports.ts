// Exports, and the record of which accounts were granted the private ones.
import type { NatsAccount } from '../../api/account.ts';
import { referenceFrom } from '../../api/objects.ts';
import { type ExportSpec, MOST_SHARED, sharedTypeOf } from '../../api/sharing.ts';
import type { Export } from '../../jwt/claims.ts';
import { isPublicKey } from '../../jwt/keys.ts';
import { type Problem, problemAt } from '../../jwt/problem.ts';
import type { ExportGrant } from '../keys/keyring.ts';
import { memoize } from '../memo.ts';
import { nanoseconds } from '../permissions/rights.ts';
import { latestOf } from '../revocation/ledger.ts';
import { hasTombstone } from '../revocation/tombstone.ts';
import { keyInSecretOf } from '../views/account-view.ts';
import type { ObservedAccount } from '../views/observed-account.ts';
import { revocationTimes } from '../views/signed-account.ts';
import type { World } from '../world.ts';
import { exportsFor, isDelivery } from './jetstream-sharing.ts';
import { type Offer, boundWithdrawn, touches } from './withdrawn-grants.ts';

const sameOffer = (a: Offer, b: Offer): boolean =>
  a.account === b.account && a.type === b.type && a.subject === b.subject;

/** Those that the spec lists, then those that its `jetstreamExports` stand for. */
export const exportsOf = memoize((account: NatsAccount): ExportSpec[] => [
  ...(account.spec.exports ?? []),
  ...(account.spec.jetstreamExports ?? []).flatMap((shared) => exportsFor(account, shared)),
]);

/** Moves problems from their place in the JWT's exports to the entry of `jetstreamExports` behind it, one for each. */
export function atExportSpecs(account: NatsAccount, problems: Problem[]): Problem[] {
  const { exports = [], jetstreamExports = [] } = account.spec;
  const places = jetstreamExports.flatMap((shared, index) => exportsFor(account, shared).map(() => index));
  const reported = new Set<number>();
  return problems.flatMap(({ path, message }) => {
    const place = path[0] === 'exports' ? places[Number(path[1]) - exports.length] : undefined;
    if (place === undefined) return [{ path, message }];
    if (reported.has(place)) return [];
    reported.add(place);
    return [{ path: ['jetstreamExports', place], message }];
  });
}

export function exportCountProblems(account: NatsAccount): Problem[] {
  const { length } = exportsOf(account);
  return problemAt(
    ['jetstreamExports'],
    length > MOST_SHARED && `makes ${length} exports in all, and ${MOST_SHARED} is the most; share with fewer accounts`,
  );
}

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

/** An importer without status keeps a grant that it has. Withdrawing it during a restore would cut its subscribers off. */
function offersOf(world: World, { account, keyring }: ObservedAccount): Offer[] {
  const offers = new Map<string, Offer>();
  for (const entry of exportsOf(account)) {
    for (const allowed of entry.allowedAccounts ?? []) {
      const name = referenceFrom(account.metadata, allowed);
      const signed = world.account(name)?.status.publicKey;
      const offer = {
        type: sharedTypeOf(entry),
        subject: entry.subject,
        account: signed ?? keyInSecretOf(world, name) ?? '',
      };
      const kept = (): boolean =>
        Boolean(keyring?.state?.grants?.some((grant) => !grant.revoked && sameOffer(grant, offer))) &&
        !hasTombstone(world, offer.account);
      if (signed ?? kept()) offers.set(`${offer.account} ${offer.type} ${offer.subject}`, offer);
    }
  }
  return [...offers.values()];
}

/** What the Secret records. One that is older than a JWT in use may have missed withdrawals, which the JWT shows. */
function recordedGrants({ account, keyring, last, onServers }: ObservedAccount): ExportGrant[] {
  const stored = keyring?.state?.grants ?? [];
  const newer = [last && last.jwt !== keyring?.jwt ? last.claims : undefined, onServers];
  const missed = newer
    .flatMap((claims) => claims?.nats.exports ?? [])
    .flatMap(({ type, subject, revocations = {} }) => {
      const written = exportsOf(account).find((entry) => sharedTypeOf(entry) === type && entry.subject === subject);
      const byHand = revocationTimes(written?.revocations);
      return Object.entries(revocations)
        .filter(
          ([importer, iat]) => (importer === '*' || isPublicKey(importer, 'account')) && iat > (byHand[importer] ?? 0),
        )
        .map(([importer, iat]) => ({ type, subject, account: importer, iat, revoked: true }));
    });
  const known = (grant: ExportGrant): boolean =>
    stored.some((other) => other.revoked && sameOffer(other, grant) && other.iat >= grant.iat);
  return [...stored, ...missed.filter((grant) => !known(grant))];
}

const latestIat = (grants: ExportGrant[]): number => grants.reduce((latest, { iat }) => Math.max(latest, iat), 0);

/**
 * A token is issued with its grant's `iat`. An importer may have copied it, so a withdrawn grant is kept as a
 * revocation, and every later grant on those subjects starts after it.
 */
export function nextGrants(world: World, observed: ObservedAccount, now: number): ExportGrant[] {
  const offers = offersOf(world, observed);
  const before = recordedGrants(observed);
  const ended = before.filter((grant) => grant.revoked || !offers.some((offer) => sameOffer(offer, grant)));
  const latest = ended
    .filter((grant) => !ended.some((other) => sameOffer(other, grant) && other.iat > grant.iat))
    .map((grant) => ({ ...grant, revoked: true }));
  const exporter = { publicKey: observed.last?.claims.sub, exports: exportsOf(observed.account), offers };
  const { withdrawn, upcoming } = boundWithdrawn(world, exporter, latest);
  const granted = offers.map((offer) => {
    const own = withdrawn.filter(({ account }) => account === offer.account || account === '*');
    const revokedUpTo = latestIat([...own, ...upcoming].filter((grant) => touches(grant, offer)));
    const existing = before.find((grant) => !grant.revoked && sameOffer(grant, offer) && grant.iat > revokedUpTo);
    return existing ?? { ...offer, iat: Math.max(Math.floor(now), revokedUpTo + 1) };
  });
  return [...withdrawn, ...granted];
}

/**
 * For a spec that cannot be applied: it grants nothing new, but its withdrawals act. A changed subject may be the
 * very fault, so an importer that it still names on some other subject keeps what it had.
 */
export function remainingGrants(world: World, observed: ObservedAccount): ExportGrant[] {
  const offers = offersOf(world, observed);
  const stays = (grant: ExportGrant): boolean => {
    const unchanged =
      isDelivery(observed.account, grant.subject) ||
      exportsOf(observed.account).some(
        (entry) => sharedTypeOf(entry) === grant.type && entry.subject === grant.subject,
      );
    return offers.some((offer) => (unchanged ? sameOffer(offer, grant) : offer.account === grant.account));
  };
  return recordedGrants(observed).map((grant) => (stays(grant) ? grant : { ...grant, revoked: true }));
}

export function withWithdrawals(entry: Export, grants: ExportGrant[]): Export {
  const withdrawn = grants.filter((grant) => grant.revoked && touches(grant, entry));
  const revocations = latestOf(entry.revocations, ...withdrawn.map(({ account, iat }) => ({ [account]: iat })));
  return { ...entry, revocations };
}

export function exportClaims(spec: ExportSpec, grants: ExportGrant[]): Export {
  const { allowedAccounts, revocations, response_threshold, service_latency: latency, ...claims } = spec;
  const wasGranted = grants.some(({ type, subject }) => type === sharedTypeOf(spec) && subject === spec.subject);
  const entry: Export = {
    ...claims,
    type: sharedTypeOf(spec),
    // Deleting the list with its last entry must not open the export to everybody.
    token_req: spec.token_req ?? (allowedAccounts !== undefined || wasGranted),
    revocations: revocationTimes(revocations),
    response_threshold: nanoseconds(response_threshold),
    service_latency: latency && { ...latency, sampling: latency.sampling || 'headers' },
  };
  return withWithdrawals(entry, grants);
}
