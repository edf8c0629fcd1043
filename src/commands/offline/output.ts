// The files that `render` makes from what was issued.
import { chmod, lstat, readFile, readdir, rm, rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { NatsAccount } from '../../api/account.ts';
import { ACCOUNT, USER } from '../../api/kinds.ts';
import { ConfigMapRole, Label, SecretKey, SecretType } from '../../api/names.ts';
import { keyOf, secretText } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { type Tombstone, readTombstone } from '../../api/tombstone.ts';
import type { NatsUser } from '../../api/user.ts';
import { cachedKeyring, readKeyring } from '../../issuance/keyring.ts';
import { renderAuthConf } from '../../issuance/operator/auth-conf.ts';
import { identityTags } from '../../issuance/user/record.ts';
import { secretNameOf } from '../../issuance/user/secret.ts';
import { findJwt } from '../../jwt/creds.ts';
import { readable } from '../../jwt/error.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { isTemporaryName, writeFileAtomic } from '../atomic-file.ts';
import { fileError } from '../input/text.ts';
import { CommandError, progress } from '../terminal.ts';
import type { MemoryWorld } from './memory-world.ts';

export const CREDS_FOLDER = 'creds';
export const LEAF_FOLDER = 'leaf';
/** File systems allow 255 bytes. */
export const LONGEST_USER_NAME = 255 - '.creds'.length;
const WRITES_AT_ONCE = 16;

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
    const ours = secret.type === SecretType.account && secret.metadata.resourceVersion !== '0';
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

export function outputFiles(world: MemoryWorld, operator: NatsOperator): OutputFile[] {
  const bundles = world.configMaps
    .list()
    .filter(({ metadata }) => metadata.labels?.[Label.role] === ConfigMapRole.leafBundle);
  return [
    { path: SecretKey.authConf, text: authConf(world, operator), secret: false },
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

/** True if the file had to be written. */
export async function update(dir: string, { path, text, secret }: OutputFile, durable = false): Promise<boolean> {
  const target = join(dir, path);
  const found = await lstat(target).catch(() => undefined);
  if (found?.isFile() && (await readFile(target, 'utf8').catch(() => undefined)) === text) {
    if (secret && (found.mode & 0o077) !== 0) await chmod(target, 0o600);
    return false;
  }
  await writeFileAtomic(target, text, { mode: secret ? 0o600 : 0o644, durable });
  return true;
}

/** Returns the paths that changed. */
export async function updateAll(dir: string, files: OutputFile[]): Promise<string[]> {
  const changed: string[] = [];
  const shown = progress('Writing files');
  for (let start = 0; start < files.length; start += WRITES_AT_ONCE) {
    const batch = files.slice(start, start + WRITES_AT_ONCE);
    // All of a batch end before a failure is passed on, so that none is still writing once the lock is gone.
    const outcomes = await Promise.allSettled(batch.map((file) => update(dir, file, !file.secret)));
    for (const [index, outcome] of outcomes.entries()) {
      if (outcome.status === 'rejected') throw outcome.reason;
      if (outcome.value) changed.push(batch[index]?.path ?? '');
    }
    shown.update(start + batch.length, files.length);
  }
  shown.finish();
  return changed;
}

/** Whether the file holds a JWT that was issued for the user that its path names. Other files are somebody else's. */
async function isRenderedFile(path: string, namespace: string, fileName: string): Promise<boolean> {
  const name = /^(.+)\.(creds|jwt)$/.exec(fileName)?.[1];
  const jwt = name && findJwt(await readFile(path, 'utf8'));
  const tags = jwt ? readable(() => decodeUnverified(jwt, 'user'))?.nats.tags : undefined;
  return name !== undefined && identityTags({ namespace, name }).every((tag) => tags?.includes(tag));
}

/** Removes the files of users that are gone, and what a killed run left. Returns how many users' files went. */
export async function removeStale(dir: string, files: OutputFile[]): Promise<number> {
  const wanted = new Set(files.map(({ path }) => path));
  let removed = 0;
  try {
    for (const name of (await readdir(dir)).filter(isTemporaryName)) await rm(join(dir, name));
    const folders = await readdir(join(dir, CREDS_FOLDER), { withFileTypes: true }).catch(() => []);
    for (const { name: namespace } of folders.filter((entry) => entry.isDirectory())) {
      const folder = join(dir, CREDS_FOLDER, namespace);
      for (const entry of await readdir(folder, { withFileTypes: true })) {
        if (!entry.isFile() || wanted.has(join(CREDS_FOLDER, namespace, entry.name))) continue;
        const path = join(folder, entry.name);
        const rendered = await isRenderedFile(path, namespace, entry.name);
        if (rendered || isTemporaryName(entry.name)) await rm(path);
        removed += Number(rendered);
      }
      await rmdir(folder).catch(() => undefined);
    }
  } catch (error) {
    throw fileError('clean up', dir, error);
  }
  return removed;
}
