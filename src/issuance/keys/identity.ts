// Which key an operator or account is. Once it has one, nothing here yields another.
import type { SecretReference } from '../../api/fields.ts';
import { SecretKey } from '../../api/names.ts';
import { type ObjectName, secretText } from '../../api/objects.ts';
import { keyOf } from '../../common/object-key.ts';
import { findSeed } from '../../jwt/creds.ts';
import { JwtError } from '../../jwt/error.ts';
import { type KeyKind, KeyPair } from '../../jwt/keys.ts';
import { type Path, quote } from '../../jwt/problem.ts';
import { Verdict } from '../verdict.ts';
import type { World } from '../world.ts';
import type { Keyring } from './keyring.ts';

/** Reads one value of a Secret that a spec names. Undefined where the Secret does not exist. */
export function readReferenced<T>(
  world: World,
  holder: ObjectName,
  { name, key }: Required<SecretReference>,
  path: Path,
  parse: (text: string) => T,
): T | undefined {
  const secret = world.referencedSecret({ namespace: holder.namespace, name });
  if (!secret) return undefined;
  const text = secretText(secret, key);
  const place = `Secret ${name}, key ${quote(key)}`;
  if (text === undefined) throw new Verdict('InvalidSpec', `${place}: there is no such key; add it, or set key`, path);
  try {
    return parse(text);
  } catch (error) {
    if (error instanceof JwtError) throw new Verdict('InvalidSpec', `${place}: ${error.message}`, path);
    throw error;
  }
}

export function referencedSeed(
  world: World,
  holder: ObjectName,
  { name, key = SecretKey.seed }: SecretReference,
  kind: KeyKind,
  path: Path,
): KeyPair | undefined {
  return readReferenced(world, holder, { name, key }, path, (text) => KeyPair.fromSeed(findSeed(text) ?? text, kind));
}

export function secretNotFound({ namespace }: ObjectName, { name }: SecretReference, path: Path): Verdict {
  return new Verdict('SecretNotFound', `Secret ${keyOf({ namespace, name })} does not exist; create it`, path);
}

export interface Identity {
  publicKey: string;
  /** Undefined where the seed is held elsewhere. */
  pair: KeyPair | undefined;
  adopted: boolean;
}

export interface IdentityQuestion {
  object: ObjectName;
  kind: 'operator' | 'account';
  keyring: Keyring | undefined;
  /** From status, which outlives the Secret. */
  status: { publicKey?: string; signingKey?: string };
  secretRef: SecretReference | undefined;
  /** An identity that the spec gives without its seed, and the field that does. */
  external: { publicKey: string; path: Path } | undefined;
}

function seedMissing({ object, kind }: IdentityQuestion, fault: string): Verdict {
  return new Verdict(
    'SeedMissing',
    `Secret ${keyOf(object)} ${fault}. A new key would end every credential under this ${kind}, so none is made; ` +
      `restore the Secret from a backup, or delete both it and this object to start over`,
  );
}

/** Throws unless the Secret holds what status says it held. The seed is not needed where it is kept elsewhere. */
export function requireIntact(question: IdentityQuestion): void {
  const { keyring, status, kind, external } = question;
  if (!keyring) {
    if (status.publicKey) throw seedMissing(question, `is gone, and held the seed of ${status.publicKey}`);
    return;
  }
  const { identity, state, secret } = keyring;
  const seedless = secret.data[SecretKey.seed] === undefined && external !== undefined;
  if (!seedless && identity?.kind !== kind) throw seedMissing(question, `has no readable ${kind} seed in seed.nk`);
  const expected = status.publicKey ?? secretText(secret, SecretKey.publicKey)?.trim();
  if (identity && expected && identity.publicKey !== expected) {
    throw seedMissing(question, `holds another seed than that of ${status.publicKey ?? 'its key.pub'}`);
  }
  const hadSigningKeys = status.signingKey !== undefined && status.signingKey !== status.publicKey;
  if (!state && (hadSigningKeys || secret.data[SecretKey.state] !== undefined)) {
    throw new Verdict(
      'SeedMissing',
      `Secret ${keyOf(question.object)} has no readable state.json, which lists the signing keys; restore the ` +
        `Secret from a backup, or set state.json to {} to move to new signing keys`,
    );
  }
}

export function resolveIdentity(world: World, question: IdentityQuestion): Identity {
  const { object, kind, keyring, status, secretRef, external } = question;
  requireIntact(question);
  const path = ['spec', 'keys', 'identitySecretRef'];
  const referenced = secretRef && referencedSeed(world, object, secretRef, kind, path);
  // Our own copy serves once the named Secret is gone.
  if (secretRef && !referenced && !keyring?.identity) throw secretNotFound(object, secretRef, path);

  const pair = keyring?.identity ?? referenced ?? (external ? undefined : KeyPair.generate(kind));
  const publicKey = status.publicKey ?? pair?.publicKey ?? (external?.publicKey as string);
  for (const named of [referenced && { publicKey: referenced.publicKey, path }, external]) {
    if (!named || named.publicKey === publicKey) continue;
    const message = `names ${named.publicKey}, but this ${kind} is ${publicKey}; an identity cannot change, so make a new object`;
    throw new Verdict('InvalidSpec', message, named.path);
  }
  return { publicKey, pair, adopted: keyring?.state?.identityAdopted ?? Boolean(secretRef ?? external) };
}
