// Bringing a folder to a set of rendered files.
import { chmodSync, lstatSync, readFileSync } from 'node:fs';
import { readFile, readdir, rm, rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import { identityTags } from '../../issuance/revocation/record.ts';
import { findJwt } from '../../jwt/creds.ts';
import { readable } from '../../jwt/error.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { isTemporaryName, writeFileAtomic, writeFileQuickly } from '../atomic-file.ts';
import { progress } from '../terminal.ts';
import { fileError } from '../text.ts';
import { CREDS_FOLDER, type OutputFile } from './output.ts';

/** Also takes from a secret file the permissions that others have been given. */
function isCurrent(target: string, bytes: Buffer, secret: boolean): boolean {
  let mode: number;
  try {
    const found = lstatSync(target, { throwIfNoEntry: false });
    if (!found?.isFile() || found.size !== bytes.length || !readFileSync(target).equals(bytes)) return false;
    mode = found.mode;
  } catch {
    return false;
  }
  if (secret && (mode & 0o077) !== 0) chmodSync(target, 0o600);
  return true;
}

/** Waits for the disk. True if the file had to be written. */
export async function update(target: string, bytes: Buffer, { secret }: { secret: boolean }): Promise<boolean> {
  if (isCurrent(target, bytes, secret)) return false;
  await writeFileAtomic(target, bytes, { mode: secret ? 0o600 : 0o644 });
  return true;
}

async function updateCreds(target: string, bytes: Buffer): Promise<boolean> {
  if (isCurrent(target, bytes, true)) return false;
  await writeFileQuickly(target, bytes);
  return true;
}

/** Returns the paths that changed. */
export async function updateAll(dir: string, files: OutputFile[]): Promise<string[]> {
  const changed: string[] = [];
  const shown = progress('Writing files');
  for (const [index, { path, text, secret }] of files.entries()) {
    const [target, bytes] = [join(dir, path), Buffer.from(text)];
    if (secret ? await updateCreds(target, bytes) : await update(target, bytes, { secret })) changed.push(path);
    shown.update(index + 1, files.length);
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
