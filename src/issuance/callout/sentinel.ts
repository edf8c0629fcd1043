// The `default_sentinel` of auth.conf, which sends clients that have no JWT to the callout.
import { SecretKey, sentinelUserName, serverConfigName } from '../../api/names.ts';
import { secretText } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import { readable } from '../../jwt/error.ts';
import { decode } from '../../jwt/token.ts';
import { serversOlderThan } from '../versions.ts';
import type { World } from '../world.ts';
import { admits, issuedTo, signedCallout } from './config.ts';
import { beside, calloutAccount } from './objects.ts';

export const FIRST_VERSION_WITH_SENTINEL = '2.11.2';

/** A server does not start with one that is not bearer. */
function isSentinel({ nats }: UserClaims): boolean {
  return Boolean(nats.bearer_token && nats.pub?.deny?.includes('>') && nats.sub?.deny?.includes('>'));
}

/** The JWT of the sentinel user, if servers admit it. */
export function issuedSentinel(world: World, operator: NatsOperator): string | undefined {
  const callout = signedCallout(world, operator);
  if (!callout) return undefined;
  const issued = issuedTo(world, operator, beside(operator, sentinelUserName));
  return issued.find(({ claims }) => isSentinel(claims) && admits(callout, claims))?.jwt;
}

export function configuredSentinel(world: World, operator: NatsOperator): string | undefined {
  const authConf = secretText(world.secret(beside(operator, serverConfigName)), SecretKey.authConf);
  return /^default_sentinel: (\S+)$/m.exec(authConf ?? '')?.[1];
}

/** While the sentinel is re-issued the last one stays, so that servers reload once and not twice. */
export function defaultSentinel(world: World, operator: NatsOperator): string | undefined {
  const account = calloutAccount(world, operator)?.status.publicKey;
  if (!account || serversOlderThan(operator, FIRST_VERSION_WITH_SENTINEL).length > 0) return undefined;
  const issued = issuedSentinel(world, operator);
  if (issued) return issued;
  const last = configuredSentinel(world, operator);
  const claims = last === undefined ? undefined : readable(() => decode(last, 'user'));
  return claims && isSentinel(claims) && claims.nats.issuer_account === account ? last : undefined;
}
