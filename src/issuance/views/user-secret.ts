// The data of a user's Secret, and reading one that somebody may have edited.
import { hash } from 'node:crypto';
import { USER } from '../../api/kinds.ts';
import { SecretKey } from '../../api/names.ts';
import {
  type Metadata,
  type ObjectName,
  type Secret,
  encodeSecretData,
  ownersOfKind,
  secretText,
} from '../../api/objects.ts';
import type { NatsUser } from '../../api/user.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import { findJwt, findSeed, formatCreds } from '../../jwt/creds.ts';
import { readable } from '../../jwt/error.ts';
import type { KeyPair } from '../../jwt/keys.ts';
import { decode } from '../../jwt/token.ts';
import { unique } from '../compare.ts';
import { readSeed } from '../keys/keyring.ts';
import { memoize } from '../memo.ts';
import type { UserSecretSummary, World } from '../world.ts';
import type { AccountView } from './account-view.ts';

export function secretNameOf({ metadata, spec, status }: NatsUser): ObjectName {
  return { namespace: metadata.namespace, name: status.userSecretName ?? spec.secretName ?? metadata.name };
}

const CREDENTIAL_KEYS: string[] = [SecretKey.seed, SecretKey.publicKey, SecretKey.jwt, SecretKey.creds];
export const CONNECTION_KEYS: string[] = [SecretKey.url, SecretKey.ca];

/** Leaves out the keys that we never write, so that another controller's edits cost nothing. */
export function dataDigest(data: Secret['data']): string {
  const text = [...CREDENTIAL_KEYS, ...CONNECTION_KEYS]
    .filter((key) => Object.hasOwn(data, key))
    .sort()
    .map((key) => `${key}=${data[key]}`)
    .join('\n');
  return hash('sha256', text, 'base64url').slice(0, 22);
}

export function summarize({ metadata, data }: Secret): UserSecretSummary {
  return { metadata, digest: dataDigest(data) };
}

export const userOwnersOf = (metadata: Metadata): string[] => ownersOfKind(USER, metadata);

export interface ParsedSecret {
  /** Each is there twice, alone and in the creds file, and either copy will do. */
  seeds: KeyPair[];
  jwts: { jwt: string; claims: UserClaims }[];
}

export const parseSecret = memoize((secret: Secret): ParsedSecret => {
  const found = (find: (text: string) => string | undefined, key: string): string[] =>
    unique([key, SecretKey.creds].flatMap((place) => find(secretText(secret, place) ?? '') ?? []));
  return {
    seeds: found(findSeed, SecretKey.seed).flatMap((seed) => readSeed(seed) ?? []),
    jwts: found(findJwt, SecretKey.jwt).flatMap((jwt) => {
      const claims = readable(() => decode(jwt, 'user'));
      return claims ? [{ jwt, claims }] : [];
    }),
  };
});

/** `url` and `ca.crt`, in base64. Undefined while the operator is away, so that they stay as they are. */
export function connectionData(world: World, { account, operator, external }: AccountView): Secret['data'] | undefined {
  const dataFor = ({ namespace }: ObjectName, urls: string[] = [], name?: string): Secret['data'] => {
    const tls = name === undefined ? undefined : world.referencedSecret({ namespace, name });
    return encodeSecretData({
      [SecretKey.url]: urls.join(',') || undefined,
      [SecretKey.ca]: secretText(tls, SecretKey.ca),
    });
  };
  if (external) return dataFor(account.metadata, external.urls, external.tlsSecretName);
  const servers = operator.object?.spec.servers;
  return operator.object && dataFor(operator.name, servers?.urls, servers?.tlsSecretRef?.name);
}

export interface SecretValues {
  publicKey: string;
  key: KeyPair | undefined;
  jwt: string;
  connection: Secret['data'] | undefined;
}

/** What others have put there stays. `written` names the connection keys that are from us, and go if no longer needed. */
export function secretData(
  { publicKey, key, jwt, connection }: SecretValues,
  existing: Secret | undefined,
  written: string[],
): Secret['data'] {
  const ours = [...CREDENTIAL_KEYS, ...(connection ? written : [])];
  const seed = key?.seed;
  const creds = secretText(existing, SecretKey.creds);
  // The Go operator framed its creds files a little differently, and they keep their bytes.
  const keepCreds = creds !== undefined && seed !== undefined && isCredsOf(creds, jwt, seed);
  return {
    ...Object.fromEntries(Object.entries(existing?.data ?? {}).filter(([name]) => !ours.includes(name))),
    ...encodeSecretData({
      [SecretKey.seed]: seed,
      [SecretKey.publicKey]: publicKey,
      [SecretKey.jwt]: jwt,
      [SecretKey.creds]: keepCreds ? creds : seed && formatCreds(jwt, seed),
    }),
    ...connection,
  };
}

function isCredsOf(text: string, jwt: string, seed: string): boolean {
  const lines = text.split('\n').filter(Boolean);
  const framed = (at: number, value: string): boolean =>
    lines[at + 1] === value && [lines[at], lines[at + 2]].every((line) => /^-{3,}[A-Z ]+-{3,}$/.test(line ?? ''));
  return lines.length === 6 && framed(0, jwt) && framed(3, seed);
}
