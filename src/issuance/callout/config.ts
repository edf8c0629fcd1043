// What the login server needs to run the callout, from what has been issued for it.
import type { CalloutConfig } from '../../api/login.ts';
import { calloutAccountName, calloutUserName } from '../../api/names.ts';
import { type ObjectName, referenceFrom, tlsMaterialIn } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { keyOf } from '../../common/object-key.ts';
import { accountKeyOf } from '../../jwt/chain.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import { formatCreds } from '../../jwt/creds.ts';
import { Verdict } from '../verdict.ts';
import { AccountView } from '../views/account-view.ts';
import { isLockedOut, issuersOf } from '../views/signed-account.ts';
import { parseSecret, secretNameOf } from '../views/user-secret.ts';
import type { World } from '../world.ts';
import { beside, calloutAccount, calloutNotReady, calloutUser, requireFreeNames, requireKeys } from './objects.ts';

/** The callout account, once its JWT sends logins to the callout. */
export function signedCallout(world: World, operator: NatsOperator): AccountView | undefined {
  const account = calloutAccount(world, operator);
  const view = account && new AccountView(world, account);
  return view?.claims?.nats.authorization?.auth_users?.length && !isLockedOut(view.claims) ? view : undefined;
}

export function admits(callout: AccountView, user: UserClaims): boolean {
  const { iss, sub, iat } = user;
  const { claims } = callout;
  if (!claims || accountKeyOf(user) !== claims.sub || !issuersOf(claims).includes(iss)) return false;
  return !callout.revokes({ publicKey: sub, iat });
}

/** The JWTs in the Secret of one of the callout's users. */
export function issuedTo(
  world: World,
  operator: NatsOperator,
  name: ObjectName,
): { jwt: string; claims: UserClaims }[] {
  const user = calloutUser(world, operator, name);
  const secret = user && world.referencedSecret(secretNameOf(user));
  return secret ? parseSecret(secret).jwts : [];
}

function serverAccess(world: World, { metadata, spec }: NatsOperator): Pick<CalloutConfig, 'urls' | 'tls'> {
  const urls = spec.servers?.urls ?? spec.operator_service_urls?.filter((url) => /^(nats|tls):/.test(url)) ?? [];
  if (urls.length === 0 && !world.offline) {
    const message = `The login server cannot know where NATS is; set spec.servers on NatsOperator ${keyOf(metadata)}`;
    throw new Verdict('CalloutBlocked', message);
  }
  const name = spec.servers?.tlsSecretRef && referenceFrom(metadata, spec.servers.tlsSecretRef);
  const secret = name && world.referencedSecret(name);
  if (name && !secret && !world.offline) {
    throw new Verdict(
      'SecretNotFound',
      `Secret ${keyOf(name)}, which the NatsOperator names, does not exist; create it`,
    );
  }
  return { urls, tls: tlsMaterialIn(secret) };
}

/** What the login server connects and answers with. Throws the verdict of what is still missing. */
export function calloutConfig(world: World, operator: NatsOperator): CalloutConfig {
  requireFreeNames(world, operator);
  const access = serverAccess(world, operator);
  const keys = requireKeys(world, operator);
  const callout = signedCallout(world, operator);
  const signer = callout?.keyring?.pair(callout.signingKey(undefined));
  const claims = callout?.claims;
  const current = claims?.nats.authorization?.xkey === keys.curve.publicKey;
  if (!callout || !claims || !current || !signer || signer.publicKey === claims.sub) {
    throw calloutNotReady(`NatsAccount ${keyOf(beside(operator, calloutAccountName))}`);
  }
  const name = beside(operator, calloutUserName);
  const service = issuedTo(world, operator, name).find(
    (issued) => issued.claims.sub === keys.user.publicKey && admits(callout, issued.claims),
  );
  if (!service) throw calloutNotReady(`NatsUser ${keyOf(name)}`);
  const creds = formatCreds(service.jwt, keys.user.seed);
  return { ...access, account: claims.sub, creds, signingSeed: signer.seed, curveSeed: keys.curve.seed };
}
