// The Secret that hands an operator's or account's seeds over, and the references to it.
import type { SecretReference, SigningKeySpec } from '../../../api/fields.ts';
import { SecretKey } from '../../../api/names.ts';
import type { Conversion } from '../conversion.ts';
import type { Seeds } from './seeds.ts';

export interface AdoptedKeys {
  secretName: string | undefined;
  /** Undefined where the seed is missing. */
  reference(publicKey: string): SecretReference | undefined;
}

/** The object's own name is taken by the Secret that the operator writes. */
export const adoptedSecretName = (object: string): string => `${object}-nsc`;

export function adoptKeys(
  out: Conversion,
  seeds: Seeds,
  object: string,
  [identity, ...signingKeys]: [string, ...string[]],
  more: Record<string, string> = {},
): AdoptedKeys {
  const keyFor = (publicKey: string): string => (publicKey === identity ? SecretKey.seed : `${publicKey}.nk`);
  const data = { ...more };
  for (const publicKey of [identity, ...signingKeys]) {
    const seed = seeds.get(publicKey);
    if (seed) data[keyFor(publicKey)] = seed;
  }
  const name = Object.keys(data).length > 0 ? out.addSecret(adoptedSecretName(object), data) : undefined;
  return {
    secretName: name,
    reference: (publicKey) =>
      name && seeds.has(publicKey) ? { name, key: publicKey === identity ? undefined : keyFor(publicKey) } : undefined,
  };
}

/** The first entry signs, and must be known to the running servers: a key that has signed the most surely is. */
export function signingSpecs(keys: string[], adopted: AdoptedKeys, signed: { iss: string }[]): SigningKeySpec[] {
  const uses = new Map<string, number>();
  for (const { iss } of signed) uses.set(iss, (uses.get(iss) ?? 0) + 1);
  return keys
    .toSorted((a, b) => (uses.get(b) ?? 0) - (uses.get(a) ?? 0))
    .flatMap((key) => {
      const secretRef = adopted.reference(key);
      return secretRef ? [{ name: `nsc-${key.slice(0, 10).toLowerCase()}`, secretRef }] : [];
    });
}
