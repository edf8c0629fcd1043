// Keeping out of a restore what has lost its access since the backup.
import type { NatsAccount } from '../../api/account.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { referenceFrom } from '../../api/objects.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { latestOf } from '../../issuance/revocation/ledger.ts';
import { recordedCredential } from '../../issuance/revocation/record.ts';
import { readExternalId } from '../../issuance/views/external-account.ts';
import { signedClaims } from '../../issuance/views/signed-account.ts';
import type { Evidence } from './evidence.ts';
import { type AccountSince, type Doubt, accountDoubt, providerDoubt, unsignedRevocations, userDoubt } from './since.ts';
import { type Contents, type SavedObject, labelOf } from './snapshot.ts';
import { type Step, isRestoring, writes } from './steps.ts';

export interface ReviveOptions {
  /** As `labelOf` gives them. */
  revive: Set<string>;
  reviveUncertain: boolean;
}

export function holdBack(
  steps: Step<SavedObject>[],
  backup: Contents,
  target: Contents,
  evidence: Evidence,
  reviving: ReviveOptions,
  now: number,
): void {
  const consider = (step: Step<SavedObject>, doubt: Doubt | undefined): void => {
    // An object that an interrupted run has made was asked for then.
    if (!doubt || !writes(step) || isRestoring(step.existing)) return;
    const asked = reviving.revive.has(labelOf(step.wanted)) || (reviving.reviveUncertain && !doubt.certain);
    if (asked) step.details.push(`revived as asked, although ${doubt.why}`);
    else Object.assign(step, { action: 'hold', certain: doubt.certain, details: [doubt.why] });
  };
  const unsigned = unsignedRevocations(backup, now);
  const accounts = new Map<string, { step: Step<SavedObject>; since?: AccountSince }>();
  for (const step of steps.filter(({ kind }) => kind === 'NatsAccount')) {
    const account = step.wanted as unknown as NatsAccount;
    const key = account.status.publicKey ?? '';
    const known = evidence.accounts.get(keyOf(step));
    consider(step, accountDoubt(account, known));
    const newest = known?.jwts[0]?.claims;
    const saved = signedClaims(account);
    const savedAt = saved?.iat ?? 0;
    const waiting = [
      ...(unsigned.get(key) ?? []),
      ...(target.find('NatsAccount', step)?.status.pendingRevocations ?? []),
    ];
    const revocations = latestOf(
      ...(known?.jwts ?? []).filter(({ claims }) => claims.iat >= savedAt).map(({ claims }) => claims.nats.revocations),
      ...waiting.map(({ publicKey, upTo }) => ({ [publicKey]: upTo })),
    );
    const entry = { step, since: newest && { saved, newest, revocations, changed: newest.iat > savedAt } };
    accounts.set(keyOf(step), entry).set(key, entry);
  }
  for (const step of steps.filter(({ kind }) => kind === 'NatsUser' || kind === 'NatsIdentityProvider')) {
    const user = step.wanted as unknown as NatsUser;
    const key = step.kind === 'NatsUser' ? recordedCredential(user.status)?.account : undefined;
    const named = accounts.get(keyOf(referenceFrom(user.metadata, user.spec.accountRef)));
    // Another object may name the same key.
    const account = key && named?.step.wanted.status.publicKey !== key ? (accounts.get(key) ?? named) : named;
    if (writes(step) && account?.step.action === 'hold') {
      Object.assign(step, { action: 'hold', certain: account.step.certain, details: ['its account is held back'] });
    } else if (readExternalId(key)) {
      consider(step, userDoubt(user, undefined, now));
      if (writes(step)) step.details.push('its account is external, so a deletion since would have left no trace');
    } else if (step.kind === 'NatsUser') {
      const since = key && !accounts.has(key) ? undefined : account?.since;
      const unknown =
        key && !since ? { certain: false, why: 'its account is not in the backup, so it was not checked' } : undefined;
      consider(step, userDoubt(user, since, now) ?? unknown);
      const isOperators = user.metadata.ownerReferences?.some(({ kind }) => kind === 'NatsOperator');
      if (step.action === 'hold' && isOperators) step.details.push('the operator makes a new one by itself');
    } else {
      consider(step, providerDoubt(step.wanted as unknown as NatsIdentityProvider, account?.since));
    }
  }
}
