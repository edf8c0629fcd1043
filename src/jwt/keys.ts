import {
  type KeyObject,
  type PrivateKeyInput,
  createPrivateKey,
  createPublicKey,
  randomBytes,
  sign,
  verify as verifyEd25519,
} from 'node:crypto';
import { inspect } from 'node:util';
import { Prefix, fromCurveSeed } from 'nkeys.js';
import { Codec } from 'nkeys.js/lib/codec.js';
import { JwtError } from './error.ts';

export type KeyKind = 'operator' | 'account' | 'user' | 'server' | 'curve';

const KINDS: Record<KeyKind, { prefix: Prefix; letter: string }> = {
  operator: { prefix: Prefix.Operator, letter: 'O' },
  account: { prefix: Prefix.Account, letter: 'A' },
  user: { prefix: Prefix.User, letter: 'U' },
  server: { prefix: Prefix.Server, letter: 'N' },
  curve: { prefix: Prefix.Curve, letter: 'X' },
};
const KIND_OF_LETTER = new Map(Object.entries(KINDS).map(([kind, { letter }]) => [letter, kind as KeyKind]));
const SEED_BYTES = 32;
const PKCS8_ED25519_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex');
const MAX_CACHED_VERIFIERS = 4096;

/** The letter that public keys of this kind start with. Their seeds start with S and this letter. */
export function keyLetter(kind: KeyKind): string {
  return KINDS[kind].letter;
}

/** "an account", "a user": for messages. */
export function withArticle(noun: string): string {
  return `${/^[aeio]/.test(noun) ? 'an' : 'a'} ${noun}`;
}

/** An nkey with its secret half. Logging or serialising it shows only the kind and the public key. */
export class KeyPair {
  readonly kind: KeyKind;
  readonly publicKey: string;
  readonly #rawSeed: Uint8Array;
  readonly #signingKey: KeyObject | undefined;

  private constructor(kind: KeyKind, rawSeed: Uint8Array) {
    this.kind = kind;
    this.#rawSeed = rawSeed;
    if (kind === 'curve') {
      this.publicKey = fromCurveSeed(Buffer.from(this.seed)).getPublicKey();
    } else {
      this.#signingKey = importSeed(rawSeed);
      const rawPublicKey = Buffer.from(this.#signingKey.export({ format: 'jwk' }).x!, 'base64url');
      this.publicKey = toText(Codec.encode(KINDS[kind].prefix, rawPublicKey));
    }
  }

  static generate(kind: KeyKind): KeyPair {
    return new KeyPair(kind, randomBytes(SEED_BYTES));
  }

  /** Reads a seed such as `SUAB…`. White space around it is ignored. */
  static fromSeed(text: string, expectedKind?: KeyKind): KeyPair {
    const seed = text.trim();
    const kind = KIND_OF_LETTER.get(seed.charAt(1));
    if (isPublicKey(seed)) throw new JwtError('this is a public key; give the seed, which starts with S');
    if (kind === undefined || !/^S[A-Z2-7]{57}$/.test(seed)) {
      const start = expectedKind ? `S${keyLetter(expectedKind)}` : 'S';
      throw new JwtError(`this is not an nkey seed; a seed has 58 capitals and digits and starts with ${start}`);
    }
    let rawSeed: Uint8Array;
    try {
      rawSeed = Codec.decodeSeed(Buffer.from(seed)).buf;
    } catch {
      throw new JwtError('the seed is damaged (its checksum is wrong); restore it from a good copy');
    }
    if (expectedKind !== undefined && kind !== expectedKind) {
      throw new JwtError(
        `this is ${withArticle(kind)} seed; give ${withArticle(expectedKind)} seed, which starts with S${keyLetter(expectedKind)}`,
      );
    }
    return new KeyPair(kind, rawSeed);
  }

  static fromRawSeed(kind: KeyKind, bytes: Uint8Array): KeyPair {
    if (bytes.length !== SEED_BYTES) throw new JwtError(`a raw seed has ${SEED_BYTES} bytes, not ${bytes.length}`);
    return new KeyPair(kind, Uint8Array.from(bytes));
  }

  get seed(): string {
    return toText(Codec.encodeSeed(KINDS[this.kind].prefix, this.#rawSeed));
  }

  // Without this, inspect() can be told to call the getter above.
  [inspect.custom](): string {
    return `KeyPair(${this.kind} ${this.publicKey})`;
  }

  sign(data: Uint8Array | string): Buffer {
    if (!this.#signingKey) throw new JwtError('a curve key only encrypts; sign with another kind of key');
    return sign(null, toBytes(data), this.#signingKey);
  }
}

/** Whether the text is exactly a public key with a correct checksum, and of the given kind if there is one. */
export function isPublicKey(text: string, kind?: KeyKind): boolean {
  const key = readPublicKey(text);
  return key !== undefined && (kind === undefined || key.kind === kind);
}

const verifiers = new Map<string, KeyObject>();

/** False also for a malformed key or signature. */
export function verify(publicKey: string, data: Uint8Array | string, signature: Uint8Array): boolean {
  let verifier = verifiers.get(publicKey);
  if (!verifier) {
    const key = readPublicKey(publicKey);
    if (!key || key.kind === 'curve') return false;
    const x = Buffer.from(key.raw).toString('base64url');
    verifier = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
    if (verifiers.size >= MAX_CACHED_VERIFIERS) verifiers.delete(verifiers.keys().next().value!);
    verifiers.set(publicKey, verifier);
  }
  return verifyEd25519(null, toBytes(data), verifier, signature);
}

function readPublicKey(text: string): { kind: KeyKind; raw: Uint8Array } | undefined {
  if (!/^[A-Z2-7]{56}$/.test(text)) return undefined;
  const kind = KIND_OF_LETTER.get(text.charAt(0));
  if (kind === undefined) return undefined;
  try {
    return { kind, raw: Codec.decode(KINDS[kind].prefix, Buffer.from(text)) };
  } catch {
    return undefined;
  }
}

/** The fastest first. A form that this version of Node refuses is taken off the list. */
const seedForms: ((seed: Buffer) => object)[] = [
  (key) => ({ key, format: 'raw-private', asymmetricKeyType: 'ed25519' }),
  // Node 20 derives the public half of a JWK itself, ten times faster than it reads DER.
  (seed) => ({ key: { kty: 'OKP', crv: 'Ed25519', d: seed.toString('base64url'), x: '' }, format: 'jwk' }),
  (seed) => ({ key: Buffer.concat([PKCS8_ED25519_PREFIX, seed]), format: 'der', type: 'pkcs8' }),
];

function importSeed(rawSeed: Uint8Array): KeyObject {
  try {
    return createPrivateKey(seedForms[0]!(Buffer.from(rawSeed)) as PrivateKeyInput);
  } catch (error) {
    if (seedForms.length === 1) throw error;
    seedForms.shift();
    return importSeed(rawSeed);
  }
}

function toBytes(data: Uint8Array | string): Uint8Array {
  return typeof data === 'string' ? Buffer.from(data) : data;
}

function toText(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('latin1');
}
