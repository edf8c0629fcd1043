import type { UserClaims } from './claims.ts';
import { JwtError } from './error.ts';
import { KeyPair } from './keys.ts';
import { decode } from './token.ts';

export interface Creds {
  jwt: string;
  /** Like `key`'s secret, hidden from logging and serialising. */
  readonly seed: string;
  key: KeyPair;
  claims: UserClaims;
}

const JWT = /^eyJ[\w-]+\.[\w-]+\.[\w-]+$/;
const SEED = /^S[OAUNX][A-Z2-7]{56}$/;

/** A creds file, framed as nsc frames it. */
export function formatCreds(jwt: string, seed: string): string {
  if (!JWT.test(jwt)) throw new JwtError('a creds file needs a JWT, with nothing around it');
  if (!SEED.test(seed) || !seed.startsWith('SU')) {
    throw new JwtError('a creds file needs a user seed, which starts with SU');
  }
  return `-----BEGIN NATS USER JWT-----
${jwt}
------END NATS USER JWT------

************************* IMPORTANT *************************
NKEY Seed printed below can be used to sign and prove identity.
NKEYs are sensitive and should be treated as secrets.

-----BEGIN USER NKEY SEED-----
${seed}
------END USER NKEY SEED------

*************************************************************
`;
}

/** The first JWT that has a line to itself, bare or framed. It is not verified. */
export function findJwt(text: string): string | undefined {
  return findLine(text, JWT);
}

/** The first seed that has a line to itself, bare or framed. Its checksum is not verified. */
export function findSeed(text: string): string | undefined {
  return findLine(text, SEED);
}

/** Reads a creds file, and checks that the JWT is a signed user JWT and that the seed belongs to it. */
export function parseCreds(text: string): Creds {
  const jwt = findJwt(text);
  if (jwt === undefined) throw new JwtError('the credentials hold no JWT; give a complete .creds file');
  const seed = findSeed(text);
  if (seed === undefined) throw new JwtError('the credentials hold no seed; give a complete .creds file');
  const claims = decode(jwt, 'user');
  const key = KeyPair.fromSeed(seed, 'user');
  if (key.publicKey !== claims.sub) {
    throw new JwtError('the seed and the JWT in the credentials belong to different users; give a matching pair');
  }
  return Object.defineProperty({ jwt, seed, key, claims }, 'seed', { enumerable: false });
}

function findLine(text: string, pattern: RegExp): string | undefined {
  // trim() also removes a byte order mark.
  const lines = text.split(/[\r\n]+/).map((line) => line.trim());
  return lines.find((line) => pattern.test(line));
}

/** Every JWT in a text, wherever it stands. They are not verified. */
export function jwtsIn(text: string): string[] {
  return text.match(/(?<![\w-])eyJ[\w-]+\.[\w-]+\.[\w-]+/g) ?? [];
}
