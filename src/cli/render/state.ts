// What `render` remembers between runs: all that a cluster would hold, keys included.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { KINDS } from '../../api/kinds.ts';
import { SecretKey, SecretType } from '../../api/names.ts';
import type { ConfigMap, Metadata, Secret } from '../../api/objects.ts';
import type { AnyObject } from '../../api/status.ts';
import { isObject } from '../../common/json.ts';
import { keyOf } from '../../common/object-key.ts';
import { jwtsIn } from '../../jwt/creds.ts';
import { readable } from '../../jwt/error.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { INPUT_VERSION, type MemoryWorld } from '../../memory-cluster/memory-world.ts';
import { CommandError } from '../failure.ts';
import { EncodingError, readText } from '../text.ts';
import { type History, withCurrentJwts } from './history.ts';
import { digestInPieces, indentedJson } from './json-pieces.ts';
import { CREDS_FOLDER, preloadedAccounts } from './output.ts';

export const STATE_FILE = 'state.json';
const FORMAT = 'nats-jwt-operator/render';
const VERSION = 1;
const LARGEST_STATE = 500 * 1024 * 1024;

interface Contents {
  /** By kind. */
  objects: Record<string, AnyObject[]>;
  secrets: Secret[];
  configMaps: ConfigMap[];
  history?: History;
}

const byName = <T extends { metadata: Metadata }>(items: T[]): T[] =>
  items.toSorted((a, b) => (keyOf(a.metadata) < keyOf(b.metadata) ? -1 : 1));

/** Secrets of the input are not copied, unless an object keeps its keys in one. */
function isOurs(world: MemoryWorld, { metadata, type }: Secret): boolean {
  if (metadata.resourceVersion !== INPUT_VERSION) return true;
  if (type === SecretType.operator) return world.operator(metadata) !== undefined;
  return type === SecretType.account && world.account(metadata) !== undefined;
}

export function formatState(world: MemoryWorld, history: History): Buffer {
  const secrets = world.secrets.list().filter((secret) => isOurs(world, secret));
  const contents: Contents = {
    objects: Object.fromEntries(KINDS.map((kind) => [kind.kind, byName(world.objectsOf(kind).list())])),
    secrets: byName(secrets).map((secret) =>
      secret.metadata.resourceVersion === INPUT_VERSION
        ? { ...secret, metadata: { ...secret.metadata, resourceVersion: '1' } }
        : secret,
    ),
    configMaps: byName(world.configMaps.list()),
    history,
  };
  const file = { format: FORMAT, version: VERSION, checksum: digestInPieces(contents), contents };
  return indentedJson(file);
}

const refusal = (dir: string, fault: string): CommandError =>
  new CommandError(
    `${join(dir, STATE_FILE)} ${fault}. It holds the keys and revocations behind the files in ${dir}, so nothing ` +
      'is written; restore it from a backup, or give --out an empty folder to start over with new keys',
  );

async function readContents(dir: string): Promise<Contents> {
  const path = join(dir, STATE_FILE);
  let file: unknown;
  try {
    file = JSON.parse(await readText(path, LARGEST_STATE));
  } catch (error) {
    // The parser's message would quote the file.
    if (error instanceof SyntaxError || error instanceof EncodingError) throw refusal(dir, 'is damaged');
    throw error;
  }
  if (!isObject(file) || file.format !== FORMAT) throw refusal(dir, 'was not written by render');
  if (typeof file.version === 'number' && file.version > VERSION) {
    throw new CommandError(
      `${path} has format ${file.version}, and this version reads ${VERSION}; upgrade nats-jwt-operator`,
    );
  }
  if (file.version !== VERSION || !isObject(file.contents) || file.checksum !== digestInPieces(file.contents)) {
    throw refusal(dir, 'is damaged, or was edited');
  }
  return file.contents as unknown as Contents;
}

/** State is written first, so output that is ahead of it shows that an older copy was put back. */
async function requireNotBehind(dir: string, world: MemoryWorld): Promise<void> {
  const path = join(dir, SecretKey.authConf);
  if (!existsSync(path)) return;
  const known = preloadedAccounts(world);
  const text = await readText(path, LARGEST_STATE).catch(() => '');
  for (const jwt of jwtsIn(text)) {
    const written = readable(() => decodeUnverified(jwt, 'account'));
    const ours = written && known.get(written.sub);
    if (written && (!ours || decodeUnverified(ours.jwt, 'account').iat < written.iat)) {
      throw refusal(dir, `is older than ${SecretKey.authConf}, or belongs to another folder`);
    }
  }
}

/** Fills `world` from the folder. Only a folder without output may lack state. */
export async function loadState(dir: string, world: MemoryWorld): Promise<History> {
  if (!existsSync(join(dir, STATE_FILE))) {
    const output = [SecretKey.authConf, CREDS_FOLDER].find((name) => existsSync(join(dir, name)));
    if (output) throw refusal(dir, `is missing, although ${output} is there`);
    return {};
  }
  const { objects, secrets, configMaps, history = {} } = await readContents(dir);
  for (const kind of KINDS) for (const object of objects[kind.kind] ?? []) world.objectsOf(kind).set(object);
  for (const secret of secrets) world.secrets.set(secret);
  for (const configMap of configMaps) world.configMaps.set(configMap);
  await requireNotBehind(dir, world);
  return withCurrentJwts(history, world);
}
