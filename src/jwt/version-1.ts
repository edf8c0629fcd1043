// Version 1 JWTs, which servers still admit. They are only ever described: nothing that we sign builds on one.
import { isObject } from '../common/json.ts';
import { type Claims, NO_USER_LIMITS } from './claims.ts';
import { JwtError } from './error.ts';
import { verify } from './keys.ts';
import { checkIssuer, checkShape, checkSize, readJson, splitSourceLists } from './token.ts';

/**
 * The claims as a server reads them, in the form of version 2, or undefined for a token of another version. Like
 * `decode`, it checks the signature and the kind of issuer.
 */
export function decodeVersion1(token: string): Claims | undefined {
  checkSize(token);
  const [, payload, signature] = /^[\w-]+\.([\w-]+)\.([\w-]+)$/.exec(token) ?? [];
  if (!payload || !signature) return undefined;
  // Version 1 has these beside `nats`, and version 2 inside it.
  const { type, tags, issuer_account, nats, ...envelope } = readJson(payload, 'payload');
  if (!['operator', 'account', 'user', 'activation'].includes(type as string)) return undefined;
  const written = isObject(nats) ? nats : {};
  const body = {
    ...(type === 'user' && NO_USER_LIMITS),
    ...written,
    ...(type === 'activation' && { kind: written.type }),
    type,
    tags,
    issuer_account,
    version: undefined,
  };
  splitSourceLists(body);
  const claims = checkShape({ jti: '', iat: 0, ...envelope, nats: body });
  checkIssuer(claims.nats.type, claims.iss);
  // The signature covers the payload alone.
  if (!verify(claims.iss, payload, Buffer.from(signature, 'base64url'))) {
    throw new JwtError('the signature of the JWT is wrong; it was changed or cut after signing');
  }
  return claims;
}
