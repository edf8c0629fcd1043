// JWT and creds files as people hand them over.
import { statSync } from 'node:fs';
import { unique } from '../../issuance/compare.ts';
import type { Claims } from '../../jwt/claims.ts';
import { findSeed, jwtsIn } from '../../jwt/creds.ts';
import { JwtError, readable } from '../../jwt/error.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { decode } from '../../jwt/token.ts';
import { decodeVersion1 } from '../../jwt/version-1.ts';
import { CommandError } from '../failure.ts';
import { MAX_FILE_BYTES, STANDARD_INPUT, displayName, readText } from '../text.ts';

const LARGEST_TOKEN_FILE = 4 * 1024 * 1024;
const isJwt = (text: string): boolean => /^eyJ[\w-]+\./.test(text.trim());

export interface TokenFile {
  claims: Claims;
  version: 1 | 2;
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

/** `name` is for messages. */
function decodeAnyVersion(jwt: string, name: string): Pick<TokenFile, 'claims' | 'version'> {
  try {
    const old = decodeVersion1(jwt);
    return old ? { claims: old, version: 1 } : { claims: decode(jwt), version: 2 };
  } catch (error) {
    throw error instanceof JwtError ? new CommandError(`${name}: ${error.message}`) : error;
  }
}

export async function readToken(argument: string): Promise<TokenFile> {
  const inline = isJwt(argument);
  const name = inline ? 'the argument' : displayName(argument);
  let text = inline ? argument : await readText(argument, LARGEST_TOKEN_FILE, { lenient: true });
  // What `kubectl get secret -o jsonpath` prints.
  if (/^[\sA-Za-z0-9+/]+[=\s]*$/.test(text) && !findSeed(text)) text = Buffer.from(text, 'base64').toString();
  const [jwt, ...others] = unique(jwtsIn(text));
  if (!jwt) {
    const cause = findSeed(text) && !text.includes('eyJ') ? 'holds only a seed' : 'holds no whole JWT on one line';
    throw new CommandError(`${name} ${cause}; give a JWT or a .creds file`);
  }
  if (others.length > 0) throw new CommandError(`${name} holds ${others.length + 1} JWTs; give a file with one`);
  const token = decodeAnyVersion(jwt, name);
  const seed = findSeed(text);
  if (seed === undefined) return { ...token, seed: /NKEY SEED/i.test(text) ? 'damaged' : undefined };
  const key = readable(() => KeyPair.fromSeed(seed))?.publicKey;
  return { ...token, seed: key === undefined ? 'damaged' : key === token.claims.sub ? 'matches' : 'differs' };
}

/** Every correctly signed JWT in these files, the newest first. */
export async function readTrusted(paths: string[]): Promise<Claims[]> {
  const found: Claims[] = [];
  for (const path of paths) {
    const name = displayName(path);
    const jwts = jwtsIn(await readText(path, MAX_FILE_BYTES, { lenient: true }));
    const before = found.length;
    for (const jwt of jwts) {
      const claims = readable(() => decodeVersion1(jwt) ?? decode(jwt));
      if (claims) found.push(claims);
    }
    if (found.length > before) continue;
    // This throws what is wrong with it.
    if (jwts[0]) decodeAnyVersion(jwts[0], `${name} holds no usable JWT`);
    throw new CommandError(`${name} holds no JWT; give --trust an auth.conf or a JWT`);
  }
  return found.sort((a, b) => b.iat - a.iat);
}
