// Whether nats-server lets a client in, going by the JWTs alone.
import { accountTrusts, lifetimeRefusal, operatorTrusts, revokingEntry, scopeOf } from './chain.ts';
import type { AccountClaims, OperatorClaims, UserClaims } from './claims.ts';
import { effectiveRights, hasPermissions } from './decide.ts';
import { JwtError } from './error.ts';

export interface Chain {
  user?: UserClaims;
  account?: AccountClaims;
  operator?: OperatorClaims;
}

function userRefusals(user: UserClaims, account: AccountClaims, operator: OperatorClaims | undefined): string[] {
  if (!accountTrusts(account, user.iss)) return ['the account does not list the key that signed the user JWT'];
  const refusals: string[] = [];
  if (revokingEntry(account.nats.revocations, user)) refusals.push('the user JWT is revoked');
  if (user.iss === account.sub && operator?.nats.strict_signing_key_usage) {
    refusals.push("the account's identity key signed the user JWT, and the operator demands signing keys");
  }
  if (scopeOf(account, user.iss) && (hasPermissions(user.nats) || user.nats.subs || user.nats.payload)) {
    refusals.push('a scoped key signed the user JWT, so it must have no permissions or limits of its own');
  }
  try {
    if (effectiveRights(user, account).limits.bearer_token && account.nats.limits?.disallow_bearer) {
      refusals.push('the account refuses bearer tokens');
    }
  } catch (error) {
    if (!(error instanceof JwtError)) throw error;
    refusals.push(error.message);
  }
  return refusals;
}

/** Why the server would refuse the login, as far as the given links of the chain tell. */
export function loginRefusals({ user, account, operator }: Chain, now: number): string[] {
  const { conn, leaf } = account?.nats.limits ?? {};
  return [
    ...(user ? lifetimeRefusal('the user JWT', user, now) : []),
    ...(user && account ? userRefusals(user, account, operator) : []),
    ...(account ? lifetimeRefusal('the account JWT', account, now) : []),
    ...(account && !conn && !leaf ? ['the account admits no connections'] : []),
    ...(account && operator && !operatorTrusts(operator, account.iss)
      ? ['the operator does not trust the key that signed the account JWT']
      : []),
    ...(operator ? lifetimeRefusal('the operator JWT', operator, now) : []),
  ];
}
