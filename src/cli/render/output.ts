// The files that `render` makes from what was issued.
import { join } from 'node:path';
import type { NatsAccount } from '../../api/account.ts';
import { ACCOUNT, USER } from '../../api/kinds.ts';
import { ConfigMapRole, Label, SecretKey, SecretType } from '../../api/names.ts';
import { secretText } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { type Tombstone, readTombstone } from '../../api/tombstone.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { cachedKeyring, readKeyring } from '../../issuance/keys/keyring.ts';
import { renderAuthConf } from '../../issuance/operator/auth-conf.ts';
import { secretNameOf } from '../../issuance/views/user-secret.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { INPUT_VERSION, type MemoryWorld } from '../../memory-cluster/memory-world.ts';
import { CommandError } from '../failure.ts';

export const CREDS_FOLDER = 'creds';
export const LEAF_FOLDER = 'leaf';
/** File systems allow 255 bytes. */
export const LONGEST_USER_NAME = 255 - '.creds'.length;

export interface OutputFile {
  /** Inside the folder. */
  path: string;
  text: string;
  secret: boolean;
}

export interface PreloadedAccount {
  /** `namespace/name`. */
  object: string;
  jwt: string;
  tombstone?: Tombstone;
  /** Removed under `deletionPolicy: Orphan`. */
  orphaned?: boolean;
}

/**
 * By public key. A removed account stays as its lock-out: a server with a directory of JWTs would otherwise go on
 * admitting its users.
 */
export function preloadedAccounts(world: MemoryWorld): Map<string, PreloadedAccount> {
  const accounts = new Map<string, PreloadedAccount>();
  for (const secret of world.secrets.list()) {
    const ours = secret.type === SecretType.account && secret.metadata.resourceVersion !== INPUT_VERSION;
    const jwt = ours && !world.account(secret.metadata) ? readKeyring(secret).jwt : undefined;
    if (jwt)
      accounts.set(decodeUnverified(jwt, 'account').sub, { object: keyOf(secret.metadata), jwt, orphaned: true });
  }
  for (const tombstone of world.configMaps.list().flatMap((configMap) => readTombstone(configMap) ?? [])) {
    accounts.set(tombstone.account, { object: tombstone.object, jwt: tombstone.jwt, tombstone });
  }
  for (const { metadata, status } of world.objectsOf<NatsAccount>(ACCOUNT).list()) {
    if (status.publicKey && status.jwt) accounts.set(status.publicKey, { object: keyOf(metadata), jwt: status.jwt });
  }
  return accounts;
}

function authConf(world: MemoryWorld, { metadata, status }: NatsOperator): string {
  const { jwt: operatorJwt, systemAccount } = status;
  if (!operatorJwt || !systemAccount) {
    throw new CommandError(`NatsOperator ${keyOf(metadata)} has issued nothing, so there is no auth.conf to write`);
  }
  const resolver = cachedKeyring(world, metadata, SecretType.operator)?.state?.resolver ?? {};
  const preload = Object.fromEntries([...preloadedAccounts(world)].map(([key, { jwt }]) => [key, jwt]));
  return renderAuthConf({ operatorJwt, systemAccount, resolver, preload });
}

/** A user that keeps its own seed gets only its JWT. */
function userFile(world: MemoryWorld, user: NatsUser): OutputFile[] {
  const { metadata, status } = user;
  if (!status.credential || status.credential.revoked) return [];
  const secret = world.secrets.get(secretNameOf(user));
  const creds = secretText(secret, SecretKey.creds);
  const text = creds ?? secretText(secret, SecretKey.jwt);
  const path = join(CREDS_FOLDER, metadata.namespace, `${metadata.name}.${creds ? 'creds' : 'jwt'}`);
  return text ? [{ path, text, secret: true }] : [];
}

/** There is no operator where all accounts are external. */
export function outputFiles(world: MemoryWorld, operator: NatsOperator | undefined): OutputFile[] {
  const bundles = world.configMaps
    .list()
    .filter(({ metadata }) => metadata.labels?.[Label.role] === ConfigMapRole.leafBundle);
  return [
    ...(operator ? [{ path: SecretKey.authConf, text: authConf(world, operator), secret: false }] : []),
    ...bundles.map(({ metadata, data }) => ({
      path: join(LEAF_FOLDER, metadata.name, SecretKey.authConf),
      text: data[SecretKey.authConf] ?? '',
      secret: false,
    })),
    ...world
      .objectsOf<NatsUser>(USER)
      .list()
      .flatMap((user) => userFile(world, user)),
  ];
}
