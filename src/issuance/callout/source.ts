// A provider's source, with what it needs from the Secrets that it names.
import { X509Certificate } from 'node:crypto';
import type { SecretReference } from '../../api/fields.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { HIGHEST_BCRYPT_COST, type LoginSource, bcryptCost, splitCertificates } from '../../api/login.ts';
import { SecretKey } from '../../api/names.ts';
import { type ObjectName, type Secret, secretText } from '../../api/objects.ts';
import { type Path, type Problem, problemAt, quote } from '../../jwt/problem.ts';
import { secretNotFound } from '../keys/identity.ts';
import { memoize } from '../memo.ts';
import { Verdict, listNames } from '../verdict.ts';
import type { World } from '../world.ts';

const MOST_AUTHORITIES = 32;

function requireSecret(world: World, provider: ObjectName, reference: SecretReference, path: Path): Secret {
  const secret = world.referencedSecret({ namespace: provider.namespace, name: reference.name });
  if (!secret) throw secretNotFound(provider, reference, path);
  return secret;
}

const parsedBundles = memoize((_: Secret) => new Map<string, string | undefined>());

/** Only the certificates, so that a private key in the same file is not passed on. */
function parseBundle(text: string): string | undefined {
  const blocks = splitCertificates(text);
  if (blocks.length === 0 || blocks.length > MOST_AUTHORITIES) return undefined;
  try {
    return blocks.map((block) => new X509Certificate(block).toString()).join('');
  } catch {
    return undefined;
  }
}

function authorities(world: World, provider: ObjectName, reference: SecretReference, path: Path): string {
  const secret = requireSecret(world, provider, reference, path);
  const { key = SecretKey.ca } = reference;
  const bundles = parsedBundles(secret);
  if (!bundles.has(key)) bundles.set(key, parseBundle(secretText(secret, key) ?? ''));
  const bundle = bundles.get(key);
  if (bundle) return bundle;
  const message = `the key ${quote(key)} of Secret ${reference.name} must hold 1 to ${MOST_AUTHORITIES} PEM certificates`;
  throw new Verdict('InvalidSpec', message, path);
}

const readHashes = memoize((secret: Secret) => {
  const users = Object.keys(secret.data)
    .sort()
    .map((name): [string, string] => [name, secretText(secret, name)?.trim() ?? '']);
  return {
    hashes: users.filter(([, hash]) => bcryptCost(hash)),
    unusable: users.filter(([, hash]) => !bcryptCost(hash)).map(([name]) => name),
  };
});

function passwordSource(secret: Secret, path: Path, warnings: Problem[]): LoginSource {
  const { hashes, unusable } = readHashes(secret);
  const remedy = `each value must be a bcrypt hash of cost 4 to ${HIGHEST_BCRYPT_COST}, as "nats server passwd" prints`;
  if (hashes.length === 0) throw new Verdict('InvalidSpec', `the Secret has no usable entry; ${remedy}`, path);
  warnings.push(...problemAt(path, unusable.length > 0 && `${listNames(unusable)} cannot log in; ${remedy}`));
  return { type: 'passwords', hashes };
}

/** For a spec that has been validated. */
export function readSource(world: World, { metadata, spec }: NatsIdentityProvider, warnings: Problem[]): LoginSource {
  if (spec.oidc) {
    const { issuer, audiences, caSecretRef } = spec.oidc;
    const ca = caSecretRef && authorities(world, metadata, caSecretRef, ['spec', 'oidc', 'caSecretRef']);
    return { type: 'oidc', issuer, audiences, ca };
  }
  if (spec.certificates) {
    const path = ['spec', 'certificates', 'caSecretRef'];
    return { type: 'certificates', ca: authorities(world, metadata, spec.certificates.caSecretRef, path) };
  }
  if (spec.passwords) {
    const path = ['spec', 'passwords', 'secretRef'];
    return passwordSource(requireSecret(world, metadata, spec.passwords.secretRef, path), path, warnings);
  }
  return { type: 'serviceAccounts', audiences: spec.serviceAccounts?.audiences ?? [] };
}
