// JWT and creds files as people hand them over.
import { statSync } from 'node:fs';
import { unique } from '../../issuance/compare.ts';
import type { Claims } from '../../jwt/claims.ts';
import { findSeed, jwtsIn } from '../../jwt/creds.ts';
import { JwtError, readable } from '../../jwt/error.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { decode } from '../../jwt/token.ts';
import { CommandError } from '../failure.ts';
import { STANDARD_INPUT, displayName, readText } from '../manifests/text.ts';

const LARGEST_TOKEN_FILE = 4 * 1024 * 1024;
const isJwt = (text: string): boolean => /^eyJ[\w-]+\./.test(text.trim());

export interface TokenFile {
  claims: Claims;
  /** Whether the file also has the user's seed. Absent where it has no seed. */
  seed?: 'matches' | 'differs' | 'damaged';
}

/** Whether an argument stands for a token, and not for an object. */
export function isTokenArgument(argument: string): boolean {
  if (argument === STANDARD_INPUT || isJwt(argument) || /\.(creds|jwt)$/i.test(argument)) return true;
  try {
    return !statSync(argument).isDirectory();
  } catch {
    return false;
  }
}

export async function readToken(argument: string): Promise<TokenFile> {
  const inline = isJwt(argument);
  const name = inline ? 'the argument' : displayName(argument);
  let text = inline ? argument : await readText(argument, LARGEST_TOKEN_FILE);
  // What `kubectl get secret -o jsonpath` prints.
  if (/^[\sA-Za-z0-9+/]+[=\s]*$/.test(text) && !findSeed(text)) text = Buffer.from(text, 'base64').toString();
  const [jwt, ...others] = unique(jwtsIn(text));
  if (!jwt) {
    const cause = findSeed(text) && !text.includes('eyJ') ? 'holds only a seed' : 'holds no whole JWT on one line';
    throw new CommandError(`${name} ${cause}; give a JWT or a .creds file`);
  }
  if (others.length > 0) throw new CommandError(`${name} holds ${others.length + 1} JWTs; give a file with one`);
  let claims: Claims;
  try {
    claims = decode(jwt);
  } catch (error) {
    throw error instanceof JwtError ? new CommandError(`${name}: ${error.message}`) : error;
  }
  const seed = findSeed(text);
  if (seed === undefined) return { claims, seed: /NKEY SEED/i.test(text) ? 'damaged' : undefined };
  const key = readable(() => KeyPair.fromSeed(seed))?.publicKey;
  return { claims, seed: key === undefined ? 'damaged' : key === claims.sub ? 'matches' : 'differs' };
}

/** Every correctly signed JWT in these files, the newest first. */
export async function readTrusted(paths: string[]): Promise<Claims[]> {
  const found: Claims[] = [];
  for (const path of paths) {
    const tokens = jwtsIn(await readText(path)).flatMap((jwt) => readable(() => decode(jwt)) ?? []);
    if (tokens.length === 0)
      throw new CommandError(`${displayName(path)} holds no JWT; give --trust an auth.conf or a JWT`);
    found.push(...tokens);
  }
  return found.sort((a, b) => b.iat - a.iat);
}
