// A provider's source, with what it needs from the Secrets that it names.
import { X509Certificate } from 'node:crypto';
import type { SecretReference } from '../../api/fields.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { type IssuerKey, type LoginSource, splitCertificates } from '../../api/login.ts';
import { SecretKey } from '../../api/names.ts';
import { type ObjectName, type Secret, secretText } from '../../api/objects.ts';
import { type Path, type Problem, quote } from '../../jwt/problem.ts';
import { secretNotFound } from '../keys/identity.ts';
import { memoizeByKey } from '../memo.ts';
import { Verdict } from '../verdict.ts';
import type { World } from '../world.ts';
import { MOST_ISSUER_KEYS, parseKeySet } from './key-set.ts';
import { passwordSource } from './passwords.ts';

const MOST_AUTHORITIES = 32;

function requireSecret(world: World, provider: ObjectName, reference: SecretReference, path: Path): Secret {
  const secret = world.referencedSecret({ namespace: provider.namespace, name: reference.name });
  if (!secret) throw secretNotFound(provider, reference, path);
  return secret;
}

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

const bundleIn = memoizeByKey((secret: Secret, key: string) => parseBundle(secretText(secret, key) ?? ''));

function authorities(world: World, provider: ObjectName, reference: SecretReference, path: Path): string {
  const secret = requireSecret(world, provider, reference, path);
  const { key = SecretKey.ca } = reference;
  const bundle = bundleIn(secret, key);
  if (bundle) return bundle;
  const message = `the key ${quote(key)} of Secret ${reference.name} must hold 1 to ${MOST_AUTHORITIES} PEM certificates`;
  throw new Verdict('InvalidSpec', message, path);
}

const keySetIn = memoizeByKey((secret: Secret, key: string) => parseKeySet(secretText(secret, key) ?? ''));

function issuerKeys(world: World, provider: ObjectName, reference: SecretReference, path: Path): IssuerKey[] {
  const secret = requireSecret(world, provider, reference, path);
  const { key = SecretKey.jwks } = reference;
  const keys = keySetIn(secret, key);
  if (keys) return keys;
  const message = `the key ${quote(key)} of Secret ${reference.name} must hold a JSON Web Key Set of 1 to ${MOST_ISSUER_KEYS} public keys, as "kubectl get --raw /openid/v1/jwks" prints`;
  throw new Verdict('InvalidSpec', message, path);
}

/** For a spec that has been validated. */
export function readSource(world: World, { metadata, spec }: NatsIdentityProvider, warnings: Problem[]): LoginSource {
  if (spec.oidc) {
    const { issuer, audiences, caSecretRef, jwksSecretRef } = spec.oidc;
    const ca = caSecretRef && authorities(world, metadata, caSecretRef, ['spec', 'oidc', 'caSecretRef']);
    const keys = jwksSecretRef && issuerKeys(world, metadata, jwksSecretRef, ['spec', 'oidc', 'jwksSecretRef']);
    return { type: 'oidc', issuer, audiences, ca, keys };
  }
  if (spec.certificates) {
    const path = ['spec', 'certificates', 'caSecretRef'];
    return { type: 'certificates', ca: authorities(world, metadata, spec.certificates.caSecretRef, path) };
  }
  if (spec.passwords) {
    const path = ['spec', 'passwords', 'secretRef'];
    const { secretRef } = spec.passwords;
    return passwordSource(requireSecret(world, metadata, secretRef, path), secretRef, path, warnings);
  }
  return { type: 'serviceAccounts', audiences: spec.serviceAccounts?.audiences ?? [] };
}
