// The operator JWT. Servers cannot reload it, so it keeps its bytes unless a claim really changes.
import type { NatsOperator, OperatorSpec } from '../../api/operator.ts';
import { same } from '../../common/equality.ts';
import { keyOf } from '../../common/object-key.ts';
import type { OperatorBody } from '../../jwt/claims.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { type Problem, problemAt, problemsInList, publicKeyProblem, under } from '../../jwt/problem.ts';
import { encode } from '../../jwt/token.ts';
import { validateOperator } from '../../jwt/validate-operator.ts';
import { compact, unique } from '../compare.ts';
import type { KeyRecord } from '../keys/keyring.ts';
import { normalTags } from '../spec.ts';
import { Verdict } from '../verdict.ts';
import { signedClaims } from '../views/signed-account.ts';
import type { World } from '../world.ts';
import { JWT_FIELD, type SignedOperator } from './keys.ts';

function writtenClaims(spec: OperatorSpec): Partial<OperatorBody> {
  const { account_server_url, operator_service_urls, assert_server_version, strict_signing_key_usage } = spec;
  const tags = normalTags(spec.tags);
  return { account_server_url, operator_service_urls, assert_server_version, strict_signing_key_usage, tags };
}

export function operatorProblems(spec: OperatorSpec): Problem[] {
  const { type = 'full', ttl, hard_delete, allow_delete = true } = spec.resolver ?? {};
  return under(
    ['spec'],
    [
      ...validateOperator(writtenClaims(spec)),
      ...(['signing_keys', 'signingKeys'] as const).flatMap((field) =>
        problemsInList([field], spec[field], (key) => publicKeyProblem(key, 'operator')),
      ),
      ...problemAt(['resolver', 'ttl'], ttl && type !== 'cache' && 'applies only to a cache resolver; remove it'),
      ...problemAt(['resolver', 'hard_delete'], hard_delete && !allow_delete && 'needs allow_delete; remove one'),
    ],
  );
}

export function ignoredClaimWarnings(spec: OperatorSpec): Problem[] {
  if (!spec.keys?.jwtSecretRef) return [];
  const { name, aud, signing_keys, signingKeys } = spec;
  return Object.keys(compact({ ...writtenClaims(spec), name, aud, signing_keys, signingKeys })).map((field) => ({
    path: ['spec', field],
    message: 'has no effect, because the JWT in spec.keys.jwtSecretRef is used as it is; change it there',
  }));
}

export function requireSystemAccountClaim(
  spec: OperatorSpec,
  supplied: SignedOperator | undefined,
  actual: string,
): void {
  const [claimed, path] = supplied
    ? [supplied.claims.nats.system_account, JWT_FIELD]
    : [spec.system_account, ['spec', 'system_account']];
  if (!claimed || claimed === actual) return;
  const message = `names ${claimed} as the system account, which is ${actual}; adopt that account and set spec.systemAccountRef`;
  throw new Verdict('InvalidSpec', message, path);
}

/** Strict servers would refuse what identity keys have signed, the account server's own user included. */
export function identityStillSigns(world: World, { metadata, status }: NatsOperator): boolean {
  return world.accountsBy('operator', keyOf(metadata)).some((account) => {
    const { publicKey, signingKey = publicKey } = account.status;
    if (publicKey === undefined) return false;
    const signsUsers = signingKey === publicKey || world.usersBy('issuer', publicKey).length > 0;
    return signsUsers || signedClaims(account)?.iss === status.publicKey;
  });
}

export interface OperatorJwtInput {
  identity: KeyPair;
  keys: KeyRecord[];
  systemAccount: string;
  strict: boolean;
  last: SignedOperator | undefined;
  now: number;
}

export function operatorJwt({ metadata, spec }: NatsOperator, input: OperatorJwtInput): string {
  const { identity, keys, last, now } = input;
  const listed = [...keys.map((key) => key.publicKey), ...(spec.signing_keys ?? []), ...(spec.signingKeys ?? [])];
  const nats: OperatorBody = compact({
    ...writtenClaims(spec),
    type: 'operator',
    version: 2,
    signing_keys: unique(listed).sort(),
    system_account: input.systemAccount,
    strict_signing_key_usage: input.strict,
  });
  const name = spec.name ?? metadata.name;
  if (last) {
    // The Go operator's JWT has neither a name nor a system account, and is not re-issued for want of them.
    const { claims } = last;
    const had = {
      name: claims.name ?? (spec.name ? undefined : name),
      aud: claims.aud,
      nats: compact({
        system_account: spec.system_account ? undefined : input.systemAccount,
        ...claims.nats,
        signing_keys: unique(claims.nats.signing_keys ?? []).sort(),
      }),
    };
    if (same(had, { name, aud: spec.aud, nats })) return last.jwt;
  }
  const iat = Math.max(Math.floor(now), (last?.claims.iat ?? 0) + 1);
  return encode({ sub: identity.publicKey, iat, name, aud: spec.aud, nats }, identity);
}
