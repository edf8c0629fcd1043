// The Secret of an operator or account: its seeds, its JWT, and `state.json`, which says what each key is for.
import * as z from 'zod';
import { API_VERSION, Label, MANAGED_BY, SecretKey, SecretType } from '../../api/names.ts';
import { type ObjectName, type Secret, encodeSecretData, secretText } from '../../api/objects.ts';
import { resolverSpec } from '../../api/operator.ts';
import { same } from '../../common/equality.ts';
import { keyOf } from '../../common/object-key.ts';
import { findJwt, findSeed } from '../../jwt/creds.ts';
import { readable } from '../../jwt/error.ts';
import { type KeyKind, KeyPair, isPublicKey, keyLetter } from '../../jwt/keys.ts';
import { canonicalJson } from '../../jwt/token.ts';
import { memoize } from '../memo.ts';
import type { Effect, MetadataToWrite } from '../plan.ts';
import { Verdict } from '../verdict.ts';
import type { World } from '../world.ts';

/** The slot of ordinary signing keys. A scope's keys have `scope:<name>`, a login grant's `login:<id>`. */
export const SIGNING = 'signing';

const publicKey = z.string().refine((text) => isPublicKey(text));
const seconds = z.number().min(0).max(1e11);

const keyRecord = z.object({
  slot: z.string(),
  name: z.string(),
  publicKey,
  addedAt: seconds,
  adopted: z.boolean().optional(),
  /** It was in the first operator JWT, so every server knows it. */
  original: z.boolean().optional(),
  /** Since when it has been neither wanted nor in use. */
  idleSince: seconds.optional(),
});
export type KeyRecord = z.infer<typeof keyRecord>;

const exportGrant = z.object({
  type: z.enum(['stream', 'service']),
  subject: z.string(),
  /** `*` only in a withdrawal: one that stands for many old ones, or one that a restore took from the servers. */
  account: publicKey.or(z.literal('*')),
  iat: seconds.min(1).int(),
  revoked: z.boolean().optional(),
});
export type ExportGrant = z.infer<typeof exportGrant>;

// Whoever can write Secrets in the namespace can write this, so it is checked like any other input.
const keyringState = z.object({
  keys: z.array(keyRecord).default([]),
  /** By slot: the key that signs now. It is the identity where there are no signing keys. */
  signers: z.record(z.string(), publicKey).default({}),
  identityAdopted: z.boolean().optional(),

  // Accounts.
  /** New user keys derive from it. */
  salt: z.string().optional(),
  /** Adopted keys that were dropped. Their revocations went with them, so they must not come back. */
  retired: z.array(publicKey).optional(),
  grants: z.array(exportGrant).optional(),
  /** Set from its first JWT until it is given JetStream. No server can have streams of such an account. */
  neverHadJetStream: z.boolean().optional(),
  /** From the last good spec. */
  lifetime: z
    .object({ ttl: seconds.int(), renewBefore: seconds, notBefore: seconds.int(), expiresAt: z.int().max(1e12) })
    .partial()
    .optional(),

  // Operators, from the last good spec.
  systemAccount: z.string().optional(),
  resolver: resolverSpec.optional(),
  /** Where revocations are delivered once the NatsOperator is deleted. */
  servers: z.object({ urls: z.array(z.string()), tlsSecretRef: z.object({ name: z.string() }).optional() }).optional(),
});
export type KeyringState = z.infer<typeof keyringState>;

export interface Keyring {
  secret: Secret;
  identity: KeyPair | undefined;
  jwt: string | undefined;
  /** Undefined where it is damaged, and in a Secret that the Go operator wrote. */
  state: KeyringState | undefined;
  /** The identity or a signing key, if its seed is intact. */
  pair(publicKey: string | undefined): KeyPair | undefined;
}

const seedKey = (signingKey: string): string => `${signingKey}.nk`;

export function readSeed(text: string | undefined): KeyPair | undefined {
  const seed = findSeed(text ?? '');
  return seed === undefined ? undefined : readable(() => KeyPair.fromSeed(seed));
}

function parseState(text: string | undefined, kind: KeyKind): KeyringState | undefined {
  try {
    const state = keyringState.parse(JSON.parse(text ?? ''));
    const listed = state.keys.map((key) => key.publicKey);
    const sound = [...listed, ...Object.values(state.signers)].every((key) => key.startsWith(keyLetter(kind)));
    return sound && new Set(listed).size === listed.length ? state : undefined;
  } catch {
    return undefined;
  }
}

export const readKeyring = memoize((secret: Secret): Keyring => {
  const kind = secret.type === SecretType.operator ? 'operator' : 'account';
  const identity = readSeed(secretText(secret, SecretKey.seed));
  const pairs = new Map<string, KeyPair | undefined>(identity && [[identity.publicKey, identity]]);
  return {
    secret,
    identity,
    jwt: findJwt(secretText(secret, SecretKey.jwt) ?? ''),
    state: parseState(secretText(secret, SecretKey.state), kind),
    pair(key) {
      if (!key?.startsWith(keyLetter(kind))) return undefined;
      if (!pairs.has(key)) {
        const pair = readSeed(secretText(secret, seedKey(key)));
        pairs.set(key, pair?.publicKey === key ? pair : undefined);
      }
      return pairs.get(key);
    },
  };
});

export function cachedKeyring(world: World, name: ObjectName, type: string): Keyring | undefined {
  const secret = world.secret(name);
  return secret?.type === type ? readKeyring(secret) : undefined;
}

export function notOurs(name: ObjectName, remedy: string): Verdict {
  return new Verdict('SecretNotOurs', `Secret ${keyOf(name)} belongs to something else and is left alone; ${remedy}`);
}

/** Undefined only once the API server itself has said that there is none. */
export function wholeSecret(world: World, name: ObjectName): Secret | undefined {
  const cached = world.secret(name);
  return cached && !cached.abridged ? cached : world.liveSecret(name);
}

/** As `wholeSecret`, but a Secret of another type is refused. */
export function ownSecret(world: World, name: ObjectName, type: string): Secret | undefined {
  const secret = wholeSecret(world, name);
  if (secret && secret.type !== type) throw notOurs(name, 'delete it, or give this object another name');
  return secret;
}

/**
 * Writes a Secret that must outlive its object, unless it is already so. Owner references to our kinds are removed:
 * with one, a restore from backup would have the Secret collected.
 */
export function writeLasting(name: ObjectName, type: string, data: Secret['data'], existing?: Secret): Effect[] {
  if (existing?.abridged) throw new Error(`Secret ${keyOf(name)} was about to be written without being read whole`);
  const owners = existing?.metadata.ownerReferences ?? [];
  const ownerReferences = owners.filter(({ apiVersion }) => apiVersion !== API_VERSION);
  if (existing && ownerReferences.length === owners.length && same(data, existing.data)) return [];
  const metadata: MetadataToWrite = existing
    ? { ...existing.metadata, ownerReferences }
    : { namespace: name.namespace, name: name.name, labels: { [Label.managedBy]: MANAGED_BY } };
  return [{ action: 'writeSecret', secret: { metadata, type, data } }];
}

/** Leaves the data as it is. */
export function disown(secret: Secret | undefined): Effect[] {
  return secret ? writeLasting(secret.metadata, secret.type, secret.data, secret) : [];
}

export interface KeyringContents {
  publicKey: string;
  identity: KeyPair | undefined;
  state: KeyringState;
  /** Seeds that the Secret does not hold yet. */
  newSeeds: KeyPair[];
  jwt: string | undefined;
}

/** Keys that we do not know stay as they are. Only the seeds of dropped signing keys are removed. */
export function keyringData(before: Keyring | undefined, contents: KeyringContents): Secret['data'] {
  const { publicKey, identity, state, newSeeds, jwt } = contents;
  const data = { ...before?.secret.data };
  for (const { publicKey: key } of before?.state?.keys ?? []) {
    if (!state.keys.some((kept) => kept.publicKey === key)) delete data[seedKey(key)];
  }
  return {
    ...data,
    ...encodeSecretData({
      [SecretKey.seed]: before?.identity ? undefined : identity?.seed,
      [SecretKey.publicKey]: publicKey,
      [SecretKey.jwt]: jwt,
      [SecretKey.state]: canonicalJson(state),
      ...Object.fromEntries(newSeeds.map((pair) => [seedKey(pair.publicKey), pair.seed])),
    }),
  };
}
