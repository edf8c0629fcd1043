import { hash } from 'node:crypto';
import { base32 } from 'nkeys.js/lib/base32.js';
import { type JsonObject, isObject } from '../common/json.ts';
import { type ClaimType, type Claims, type ClaimsOf, type UnsignedClaims, claimsSchema } from './claims.ts';
import { JwtError } from './error.ts';
import { type KeyKind, type KeyPair, isPublicKey, verify, withArticle } from './keys.ts';
import { formatPath } from './problem.ts';

/** nats-server refuses a longer token. */
export const MAX_TOKEN_BYTES = 1024 * 1024;

const ALGORITHM = 'ed25519-nkey';
const HEADER = Buffer.from(JSON.stringify({ typ: 'JWT', alg: ALGORITHM })).toString('base64url');
const KEY_KINDS: Record<ClaimType, { issuers: KeyKind[]; subject?: KeyKind }> = {
  operator: { issuers: ['operator'], subject: 'operator' },
  account: { issuers: ['operator', 'account'], subject: 'account' },
  user: { issuers: ['account'], subject: 'user' },
  activation: { issuers: ['account', 'operator'], subject: 'account' },
  authorization_request: { issuers: ['server'] },
  authorization_response: { issuers: ['account'] },
  generic: { issuers: ['operator', 'account'] },
};

let signatures = 0;

/** How many tokens this process has signed. */
export function signatureCount(): number {
  return signatures;
}

/**
 * Signs claims. Equal claims give equal bytes, whatever the order of their keys. Sets `iss`, `jti` and
 * `nats.version`, and nothing else. It checks shape and key kinds only: validate the body first.
 */
export function encode(claims: UnsignedClaims, signer: KeyPair): string {
  const unsigned = { ...claims, iss: signer.publicKey, jti: '', nats: { ...claims.nats, version: 2 } };
  const { type } = checkShape(unsigned).nats;
  checkIssuer(type, signer.publicKey);
  const subjectKind = KEY_KINDS[type].subject;
  if (subjectKind && !isPublicKey(claims.sub, subjectKind)) {
    throw new JwtError(`the subject of ${withArticle(type)} JWT must be ${withArticle(subjectKind)} public key`);
  }
  if (claims.iat <= 0) throw new JwtError('iat must be the time of issue in Unix seconds');

  // Resolvers take tokens with one jti to be the same, so it has to cover the body too.
  const json = canonicalJson({ ...unsigned, jti: undefined });
  const jti = Buffer.from(base32.encode(hash('sha512-256', json, 'buffer'))).toString();
  const signed = `${HEADER}.${Buffer.from(`{"jti":"${jti}",${json.slice(1)}`).toString('base64url')}`;
  const token = `${signed}.${signer.sign(signed).toString('base64url')}`;
  checkSize(token);
  signatures++;
  return token;
}

/** The length of what `encode` would make of these claims, without the cost of signing. */
export function encodedLength(claims: UnsignedClaims): number {
  const [jti, iss, signature] = [52, 56, 86].map((length) => 'x'.repeat(length));
  const json = canonicalJson({ ...claims, jti, iss, nats: { ...claims.nats, version: 2 } });
  return `${HEADER}.${Buffer.from(json).toString('base64url')}.${signature}`.length;
}

/** Checks the signature and the kind of issuer. Whether to trust the issuer, and expiry, are left to the caller. */
export function decode<T extends ClaimType = ClaimType>(token: string, expectedType?: T): ClaimsOf<T> {
  const claims: Claims = decodeUnverified(token, expectedType);
  checkIssuer(claims.nats.type, claims.iss);
  const lastDot = token.lastIndexOf('.');
  const signatureText = token.slice(lastDot + 1);
  const signature = Buffer.from(signatureText, 'base64url');
  if (signature.toString('base64url') !== signatureText || !verify(claims.iss, token.slice(0, lastDot), signature)) {
    throw new JwtError('the signature of the JWT is wrong; it was changed or cut after signing');
  }
  return claims as ClaimsOf<T>;
}

/** Reads claims and checks their shape, but not who wrote them. Unknown fields are kept, nulls are dropped. */
export function decodeUnverified<T extends ClaimType = ClaimType>(token: string, expectedType?: T): ClaimsOf<T> {
  checkSize(token);
  const parts = /^([\w-]+)\.([\w-]+)\.[\w-]+$/.exec(token);
  if (!parts) throw new JwtError('this is not a JWT; a JWT is three base64url parts joined by dots, with no spaces');
  const header = parts[1] === HEADER ? { typ: 'JWT', alg: ALGORITHM } : readJson(parts[1]!, 'header');
  const payload = readJson(parts[2]!, 'payload');
  const algorithm = lowerCased(header.alg);
  if (algorithm === 'ed25519' || (algorithm === ALGORITHM && payload.type)) {
    throw new JwtError('this is a version 1 NATS JWT; convert it with "nsc upgrade-jwt" or issue it again');
  }
  if (algorithm !== ALGORITHM || lowerCased(header.typ) !== 'jwt' || !isObject(payload.nats)) {
    throw new JwtError(`this is not a NATS JWT; those are signed with ${ALGORITHM} and have a "nats" claim`);
  }
  if (payload.nats.version !== 2) throw new JwtError('the JWT is not of version 2, the only version supported');

  splitSourceLists(payload.nats);
  const claims = checkShape({ jti: '', iat: 0, ...payload });
  if (expectedType !== undefined && claims.nats.type !== expectedType) {
    throw new JwtError(`this is ${withArticle(claims.nats.type)} JWT; give ${withArticle(expectedType)} JWT`);
  }
  return claims as ClaimsOf<T>;
}

/** JSON with sorted keys and without undefined fields, so that equal values give equal text. */
export function canonicalJson(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonicalJson).join(',')}]`;
  if (isObject(value)) {
    let fields = '';
    for (const key of Object.keys(value).sort()) {
      if (value[key] !== undefined) fields += `${fields && ','}${JSON.stringify(key)}:${canonicalJson(value[key])}`;
    }
    return `{${fields}}`;
  }
  if (typeof value === 'number' && !(Math.abs(value) < 2 ** 63)) {
    throw new JwtError('a number in the claims does not fit 64 bits; use -1 for unlimited');
  }
  return JSON.stringify(value) ?? 'null';
}

export function checkSize(token: string): void {
  if (token.length > MAX_TOKEN_BYTES) {
    throw new JwtError(`the JWT has ${token.length} bytes and NATS accepts ${MAX_TOKEN_BYTES}; put less in it`);
  }
}

export function checkIssuer(type: ClaimType, issuer: string): void {
  const { issuers } = KEY_KINDS[type];
  if (!issuers.some((kind) => isPublicKey(issuer, kind))) {
    throw new JwtError(`${withArticle(type)} JWT must be signed by ${withArticle(issuers.join(' or '))} key`);
  }
}

export function checkShape(claims: unknown): Claims {
  const issue = claimsSchema.safeParse(claims).error?.issues[0];
  if (issue) {
    const path = formatPath(issue.path.filter((step) => typeof step !== 'symbol'));
    throw new JwtError(`the claim ${path} is missing or has a value that NATS cannot read`);
  }
  // Not the parser's copy, which lacks the fields that newer versions of NATS add.
  return claims as Claims;
}

export function readJson(part: string, name: string): JsonObject {
  try {
    const value: unknown = JSON.parse(Buffer.from(part, 'base64url').toString());
    dropNulls(value);
    if (isObject(value)) return value;
  } catch {
    // The parser's message quotes its input, so it must not become the cause.
  }
  throw new JwtError(`the ${name} of the JWT is not a JSON object; the token is damaged`);
}

// Go writes null for an empty list.
function dropNulls(value: unknown): void {
  if (Array.isArray(value)) value.forEach(dropNulls);
  if (!isObject(value)) return;
  for (const key of Object.keys(value)) {
    if (value[key] === null) delete value[key];
    else dropNulls(value[key]);
  }
}

// Older tools write `src` as one comma-separated string.
export function splitSourceLists(body: JsonObject): void {
  const scopes = Array.isArray(body.signing_keys) ? body.signing_keys.filter(isObject) : [];
  for (const holder of [body, ...scopes.map((scope) => scope.template)]) {
    if (isObject(holder) && typeof holder.src === 'string') {
      const networks = holder.src.toLowerCase().split(',');
      holder.src = networks.map((network) => network.trim()).filter(Boolean);
    }
  }
}

function lowerCased(value: unknown): string | undefined {
  return typeof value === 'string' ? value.toLowerCase() : undefined;
}
