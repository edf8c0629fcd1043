import { randomBytes } from 'node:crypto';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { mkdir, open, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileError } from './text.ts';

export interface WriteOptions {
  /** Default 0600. */
  mode?: number;
}

const temporaryIn = (folder: string): string => join(folder, `.${randomBytes(8).toString('hex')}.tmp`);

/** What a run that was killed in the middle of a write leaves behind. */
export const isTemporaryName = (name: string): boolean => /^\.[0-9a-f]{16}\.tmp$/.test(name);

async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  await folder.sync().finally(() => folder.close());
}

/**
 * Readers see the old file or the new one, never a part, and never with wider permissions. A link at `path` is
 * replaced, not followed. Missing folders are made with 0700.
 */
export async function writeFileAtomic(
  path: string,
  data: string | Uint8Array,
  { mode = 0o600 }: WriteOptions = {},
): Promise<void> {
  const folder = dirname(path);
  const temporary = temporaryIn(folder);
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const file = await open(temporary, 'wx', mode);
    try {
      await file.writeFile(data);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(temporary, path);
    await syncFolder(folder);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => undefined);
    throw fileError('write', path, error);
  }
}

/**
 * Like `writeFileAtomic`, for secret files that come in thousands and can be made again. It does not wait for the
 * disk, and its blocking calls take a quarter of the CPU.
 */
export async function writeFileQuickly(path: string, data: Uint8Array): Promise<void> {
  const folder = dirname(path);
  const temporary = temporaryIn(folder);
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    writeFileSync(temporary, data, { flag: 'wx', mode: 0o600 });
    renameSync(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => undefined);
    throw fileError('write', path, error);
  }
}
