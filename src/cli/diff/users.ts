// What happens to a user: its rights, its JWT and its connections, judged as a server would.
import type { ObjectName } from '../../api/objects.ts';
import { same } from '../../common/equality.ts';
import { describeJwt, isIdentityTag, recordedCredential } from '../../issuance/revocation/record.ts';
import { wantedUser } from '../../issuance/user/wanted.ts';
import { Verdict, attempt } from '../../issuance/verdict.ts';
import { readExternalId } from '../../issuance/views/external-account.ts';
import { parseSecret, secretNameOf } from '../../issuance/views/user-secret.ts';
import type { World } from '../../issuance/world.ts';
import { loginRefusals } from '../../jwt/admission.ts';
import { revokingEntry, scopeOf } from '../../jwt/chain.ts';
import type { AccountClaims, UserClaims } from '../../jwt/claims.ts';
import { effectiveRights } from '../../jwt/decide.ts';
import { type Fields, compareFields, fieldsOf, lifetimeFields } from './fields.ts';
import { hasUnknownClaims } from './replica.ts';
import { type Outcome, sentences } from './report.ts';
import { type Sides, accountName, onServers } from './sides.ts';
import { NOTHING, type Reach, compareReach, reachOfRights } from './subjects.ts';

interface IssuedJwt {
  user: UserClaims;
  /** As the user's record names its account. */
  accountId: string;
  scope: string | undefined;
}

interface Login extends IssuedJwt {
  account: AccountClaims | undefined;
  /** Why a server refuses it. */
  refusal: string | undefined;
}

function jwtOf(world: World, name: ObjectName): IssuedJwt | undefined {
  const object = world.user(name);
  const credential = object && recordedCredential(object.status);
  const secret = object && world.liveSecret(secretNameOf(object));
  const user = secret && parseSecret(secret).jwts[0]?.claims;
  return credential && user && { user, accountId: credential.account, scope: credential.scope };
}

function loginWith(sides: Sides, side: 'before' | 'after', issued: IssuedJwt | undefined): Login | undefined {
  if (!issued) return undefined;
  const { user, accountId } = issued;
  const account = onServers(sides, side, accountId);
  // Access that starts later is access all the same.
  const time = Math.max(sides.now, user.nbf ?? 0, account?.nbf ?? 0);
  return {
    ...issued,
    account,
    refusal: account ? loginRefusals({ user, account }, time)[0] : 'its account is gone',
  };
}

const works = (login: Login | undefined): login is Login => login !== undefined && login.refusal === undefined;

/** Only whoever signs an external account knows what its scopes allow. */
const hasUnknownScope = (login: Login | undefined): boolean =>
  works(login) && readExternalId(login.accountId) !== undefined && scopeOf(login.account, login.user.iss) !== undefined;

const reachOf = (login: Login | undefined): Reach =>
  works(login) && !hasUnknownScope(login) ? reachOfRights(effectiveRights(login.user, login.account)) : NOTHING;

/** All but its subjects. */
function fieldsOfLogin(sides: Sides, login: Login): Fields {
  const { user, account } = login;
  const { limits, replies } = effectiveRights(user, account);
  const { pub, sub, type, version, issuer_account, ...rest } = {
    ...user.nats,
    ...(hasUnknownScope(login) ? {} : limits),
  };
  return fieldsOf({
    ...rest,
    resp: replies && { ...replies, max: replies.max || 1 },
    tags: user.nats.tags?.filter((tag) => !isIdentityTag(tag)),
    aud: user.aud,
    account: accountName(sides, login.accountId),
    scope: login.scope,
  });
}

/** Undefined while the spec is not applied. A longer `ttl` signs nothing until the next renewal, and still counts. */
function lifetimeOf(world: World, name: ObjectName): Fields | undefined {
  const user = world.user(name);
  const wanted = user && !user.spec.suspend ? attempt(() => wantedUser(world, user)) : undefined;
  return wanted && !(wanted instanceof Verdict) ? fieldsOf(lifetimeFields(wanted.lifetime)) : undefined;
}

function compareRights(sides: Sides, name: ObjectName, was: Login | undefined, is: Login | undefined): Outcome {
  const { before, after } = sides;
  if (!works(is)) return compareReach(reachOf(was), NOTHING);
  if (!works(was)) {
    const all = new Map([...fieldsOfLogin(sides, is), ...(lifetimeOf(after.world, name) ?? [])]);
    return { ...compareReach(NOTHING, reachOf(is)), fields: compareFields(new Map(), all) };
  }
  const [oldLifetime, newLifetime] = [lifetimeOf(before.world, name), lifetimeOf(after.world, name)];
  const fields = [
    ...compareFields(fieldsOfLogin(sides, was), fieldsOfLogin(sides, is)),
    ...(oldLifetime && newLifetime ? compareFields(oldLifetime, newLifetime) : []),
  ];
  if (was.account?.sub === is.account?.sub) return { ...compareReach(reachOf(was), reachOf(is)), fields };
  // The same subject in another account is another subject.
  return { gains: compareReach(NOTHING, reachOf(is)).gains, loses: compareReach(reachOf(was), NOTHING).loses, fields };
}

function whyDisconnected(was: Login, old: Login, is: Login | undefined): string | undefined {
  if (old.refusal === undefined) {
    const scopeChanged = !same(scopeOf(was.account, was.user.iss), scopeOf(old.account, was.user.iss));
    return scopeChanged
      ? 'Its clients are disconnected, because its scope changes. The same credentials reconnect.'
      : undefined;
  }
  if (!works(is)) return `Its clients are disconnected and stay out, because ${(is ?? old).refusal}.`;
  return 'Its old JWT ends after the grace period. Clients have to reconnect with the new one.';
}

export function compareUser(sides: Sides, name: ObjectName): Outcome[] {
  const was = loginWith(sides, 'before', jwtOf(sides.before.world, name));
  const current = loginWith(sides, 'after', jwtOf(sides.after.world, name));
  const old = loginWith(sides, 'after', was);
  // Deleting a user ends nothing where nobody can sign the revocation.
  const is = current ?? (works(old) ? old : undefined);
  const signed = current !== undefined && current.user.jti !== was?.user.jti;
  const isRevoked = (login: Login | undefined): boolean =>
    login !== undefined && revokingEntry(login.account?.nats.revocations, login.user) !== undefined;
  const credential = signed ? (was ? 'reissued' : 'issued') : isRevoked(old) && !isRevoked(was) ? 'revoked' : undefined;
  const disconnection = works(was) && old ? whyDisconnected(was, old, is) : undefined;
  const unknown = was !== undefined && hasUnknownClaims(was.user.nats) && (signed || disconnection !== undefined);
  const differs =
    signed &&
    (current.user.sub !== old?.user.sub ||
      describeJwt(current.user, undefined).claims !== describeJwt(old.user, undefined).claims);
  const outlasts = works(old) && (!current || differs);
  const details = sentences(
    credential === 'issued' && 'It gets credentials.',
    credential === 'reissued' && `It gets a new JWT${current?.user.sub === was?.user.sub ? '' : ' and a new key'}.`,
    credential === 'revoked' && 'Its JWT is revoked.',
    disconnection,
    outlasts && `Its old JWT is not revoked, and works ${old.user.exp ? 'until it expires' : 'with no end'}.`,
    signed && current.refusal !== undefined && !disconnection && `It cannot log in, because ${current.refusal}.`,
    signed && [was, current].some(hasUnknownScope) && "The subjects of an external account's scope are not known.",
    unknown && 'What it may do now is not known: status does not show its JWT, and its spec no longer yields it.',
  );
  const rights = compareRights(sides, name, unknown ? undefined : was, is);
  return [{ credential, disconnected: disconnection !== undefined, ...rights, details }];
}
