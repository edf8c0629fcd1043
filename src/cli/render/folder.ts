// Bringing a folder to a set of rendered files.
import { chmod, lstat, readFile, readdir, rm, rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import { identityTags } from '../../issuance/revocation/record.ts';
import { findJwt } from '../../jwt/creds.ts';
import { readable } from '../../jwt/error.ts';
import { decodeUnverified } from '../../jwt/token.ts';
import { isTemporaryName, writeFileAtomic } from '../atomic-file.ts';
import { fileError } from '../manifests/text.ts';
import { progress } from '../terminal.ts';
import { CREDS_FOLDER, type OutputFile } from './output.ts';

const WRITES_AT_ONCE = 16;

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
