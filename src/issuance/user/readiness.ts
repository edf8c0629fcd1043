// What a user's Ready condition says once it has its credential.
import { isTrue } from '../../api/status.ts';
import { formatTime } from '../../api/units.ts';
import { keyOf } from '../../common/object-key.ts';
import type { Credential } from '../revocation/record.ts';
import type { UserInputs, UserRecord } from '../revocation/step.ts';
import { Verdict } from '../verdict.ts';
import { AccountView, accountNotReady } from '../views/account-view.ts';
import { deliveredKeys, isLockedOut, issuersOf } from '../views/signed-account.ts';
import { secretNameOf } from '../views/user-secret.ts';
import type { WantedUser } from './wanted.ts';

export const waitingForDelivery = ({ account }: AccountView): Verdict =>
  new Verdict('WaitingForDelivery', `The servers do not have the JWT of NatsAccount ${keyOf(account.metadata)} yet`);

export const awaitsDelivery = (view: AccountView, signingKey: string): boolean =>
  view.operator.reporting &&
  view.operator.object?.spec.servers !== undefined &&
  !deliveredKeys(view.account).includes(signingKey);

/** Whether the servers admit the credential now. */
export function assess({ view, lifetime }: WantedUser, credential: Credential, { user, now }: UserInputs): Verdict {
  const { claims } = view;
  if (!claims || isLockedOut(claims)) return accountNotReady(view, 'is locked out');
  if (!issuersOf(claims).includes(credential.issuer)) return accountNotReady(view, 'cannot sign');
  const startsAt = Math.max(lifetime.notBefore ?? 0, claims.nbf ?? 0);
  if (now < startsAt)
    return new Verdict('NotYetValid', `The credentials work from ${formatTime(startsAt)}`).until(startsAt);
  // An outage of NATS does not take Ready away.
  const wasReady = isTrue(user.status, 'Ready') && user.status.credential?.issuer === credential.issuer;
  if (!wasReady && awaitsDelivery(view, credential.issuer)) return waitingForDelivery(view);
  const caveat = view.external
    ? '. The account is external, so they cannot be revoked: after an edit or a deletion they work until they expire'
    : '';
  return new Verdict('Issued', `The credentials are in Secret ${secretNameOf(user).name}${caveat}`);
}

/** A suspended user is Ready for as long as the credential that it has works. */
export function suspended({ credential }: UserRecord, { world, observed, now }: UserInputs): Verdict {
  const view = AccountView.withKey(world, credential?.account);
  const live = credential && !credential.revoked && now < (credential.exp ?? Infinity) && observed.secret;
  const claims = view?.claims;
  const listed = live && claims && !isLockedOut(claims) && issuersOf(claims).includes(credential.issuer);
  const usable = listed && !view.revokes(credential);
  return new Verdict(usable ? 'Suspended' : 'NotIssued', 'Edits are not applied', ['spec', 'suspend']).until(
    credential?.exp,
  );
}
