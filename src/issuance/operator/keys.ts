// An operator's identity and signing keys.
import { SecretKey, SecretType, serverConfigName } from '../../api/names.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { keyOf } from '../../common/object-key.ts';
import type { OperatorClaims } from '../../jwt/claims.ts';
import { findJwt } from '../../jwt/creds.ts';
import { readable } from '../../jwt/error.ts';
import { decode } from '../../jwt/token.ts';
import {
  type Identity,
  type IdentityQuestion,
  readReferenced,
  resolveIdentity,
  secretNotFound,
} from '../keys/identity.ts';
import { type KeyRecord, type Keyring, SIGNING } from '../keys/keyring.ts';
import { type Rotation, type RotationPolicy, type WantedKey, rotate } from '../keys/rotation.ts';
import { Verdict, listNames } from '../verdict.ts';
import { accountInUse } from '../views/account-in-use.ts';
import type { World } from '../world.ts';

export const JWT_FIELD = ['spec', 'keys', 'jwtSecretRef'];
const SIGNING_FIELD = ['spec', 'keys', 'signing'];
export const DEFAULT_KEYS = [{ name: 'primary' }, { name: 'spare' }];
const NO_REPORT =
  'no account server reports what the servers trust; set spec.servers, or let the account server write status';

export interface SignedOperator {
  jwt: string;
  claims: OperatorClaims;
}

/** The newest JWT of this identity. Status wins a tie: it is what the servers were given. */
export function lastOperatorJwt(operator: NatsOperator, keyring: Keyring | undefined): SignedOperator | undefined {
  const publicKey = operator.status.publicKey ?? keyring?.identity?.publicKey;
  return [operator.status.jwt, keyring?.jwt]
    .flatMap((jwt) => {
      const claims = jwt ? readable(() => decode(jwt, 'operator')) : undefined;
      return jwt && claims && claims.sub === (publicKey ?? claims.sub) ? [{ jwt, claims }] : [];
    })
    .sort((a, b) => b.claims.iat - a.claims.iat)[0];
}

/** The JWT that `jwtSecretRef` names. Our own copy serves once that Secret is gone. */
export function suppliedJwt(world: World, operator: NatsOperator, last?: SignedOperator): SignedOperator | undefined {
  const reference = operator.spec.keys?.jwtSecretRef;
  if (!reference) return undefined;
  const { name, key = SecretKey.jwt } = reference;
  const supplied = readReferenced(world, operator.metadata, { name, key }, JWT_FIELD, (text) => {
    const jwt = findJwt(text) ?? text;
    return { jwt, claims: decode(jwt, 'operator') };
  });
  if (!supplied && !last) throw secretNotFound(operator.metadata, reference, JWT_FIELD);
  return supplied ?? last;
}

export function operatorIdentity(
  world: World,
  { metadata, spec, status }: NatsOperator,
  keyring: Keyring | undefined,
  supplied: SignedOperator | undefined,
): Identity {
  const question: IdentityQuestion = {
    object: metadata,
    kind: 'operator',
    keyring,
    status,
    secretRef: spec.keys?.identitySecretRef,
    external: supplied && { publicKey: supplied.claims.sub, path: JWT_FIELD },
  };
  const identity = resolveIdentity(world, question);
  const configName = { namespace: metadata.namespace, name: serverConfigName(metadata.name) };
  if (!keyring && !identity.adopted && world.liveSecret(configName)?.type === SecretType.configuration) {
    throw new Verdict(
      'SeedMissing',
      `Secret ${keyOf(metadata)} is gone, but ${configName.name} shows that this operator had an identity; ` +
        `restore the first from a backup, or delete the second to start over`,
    );
  }
  return identity;
}

function policyFor(world: World, operator: NatsOperator, strict: boolean): RotationPolicy {
  const servers = operator.status.accountServer?.servers ?? [];
  return {
    identityMaySign: !strict && servers.length > 0,
    grace: () => world.revokeAfter,
    distrust({ publicKey, original }) {
      if (world.offline) return undefined;
      if (servers.length === 0) return original ? undefined : NO_REPORT;
      const lagging = servers.filter(({ trustedKeys }) => !trustedKeys.includes(publicKey));
      return lagging.length > 0 ? `restart ${listNames(lagging.map(({ name }) => name))} to learn it` : undefined;
    },
    use({ publicKey, idleSince }) {
      if (servers.length === 0 && !world.offline) return NO_REPORT;
      const waiting = world.accountsBy('operator', keyOf(operator.metadata)).filter((account) => {
        const inUse = accountInUse(world, account);
        return inUse?.claims.iss === publicKey || (inUse?.unconfirmed && !world.offline && idleSince === undefined);
      });
      return waiting.length > 0 ? 'some accounts are not yet re-signed and delivered' : undefined;
    },
  };
}

export interface KeyQuestion {
  keyring: Keyring | undefined;
  identity: Identity;
  supplied: SignedOperator | undefined;
  last: SignedOperator | undefined;
  now: number;
}

/** Where the Secret is older than the JWT in use, the JWT decides which keys there are. */
function keysInUse({ spec }: NatsOperator, { keyring, last, supplied, now }: KeyQuestion): KeyRecord[] {
  const stored = keyring?.state?.keys ?? [];
  if (!last || supplied || !keyring?.state || (last.jwt === keyring.jwt && stored.length > 0)) return stored;
  const external = [...(spec.signing_keys ?? []), ...(spec.signingKeys ?? [])];
  return (last.claims.nats.signing_keys ?? [])
    .filter((publicKey) => !external.includes(publicKey))
    .map(
      (publicKey) =>
        stored.find((key) => key.publicKey === publicKey) ?? {
          slot: SIGNING,
          name: publicKey,
          publicKey,
          addedAt: now,
        },
    );
}

export function rotateOperatorKeys(world: World, operator: NatsOperator, question: KeyQuestion): Rotation {
  const { metadata, spec } = operator;
  const { keyring, identity, supplied, last, now } = question;
  const strict = Boolean(supplied ? supplied.claims.nats.strict_signing_key_usage : spec.strict_signing_key_usage);
  const keys = keysInUse(operator, question);
  const signers = keyring?.state?.signers ?? (last ? { [SIGNING]: identity.publicKey } : {});
  // Running servers hold the Go operator's JWT, which has no signing keys. It gets them only when asked.
  const staysOnIdentity = signers[SIGNING] === identity.publicKey && keys.length === 0 && !strict;
  const listed = spec.keys?.signing ?? ((supplied ?? staysOnIdentity) ? [] : DEFAULT_KEYS);
  const wanted: WantedKey[] = listed.map((key, index) => ({ ...key, slot: SIGNING, path: [...SIGNING_FIELD, index] }));
  if (wanted.length === 0 && (strict || !identity.pair)) {
    const message = 'is needed to sign accounts; give the secretRef of a signing key that the operator JWT lists';
    throw new Verdict('InvalidSpec', message, SIGNING_FIELD);
  }

  const input = {
    object: metadata,
    kind: 'operator' as const,
    identity,
    keyring,
    state: { keys, signers },
    wanted,
    now,
  };
  const rotation = rotate(world, input, policyFor(world, operator, strict));
  for (const [index, key] of rotation.keys.slice(rotation.keys.length - wanted.length).entries()) {
    if (supplied && !supplied.claims.nats.signing_keys?.includes(key.publicKey)) {
      const message = 'the operator JWT does not list this key; give the secretRef of one that it does';
      throw new Verdict('InvalidSpec', message, [...SIGNING_FIELD, index]);
    }
    if (!last) key.original = true;
  }
  return rotation;
}
