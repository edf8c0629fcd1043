// The seeds in an nsc key store.
import { realpathSync } from 'node:fs';
import { findSeed } from '../../../jwt/creds.ts';
import { JwtError } from '../../../jwt/error.ts';
import { KeyPair } from '../../../jwt/keys.ts';
import { CommandError } from '../../failure.ts';
import { progress } from '../../terminal.ts';
import { readText } from '../../text.ts';
import type { Conversion } from '../conversion.ts';
import { list, requireFolder } from './files.ts';

/** Seeds by public key. */
export type Seeds = ReadonlyMap<string, string>;

const MAX_DEPTH = 8;
const MAX_FOLDERS = 20_000;
const MAX_BYTES = 2 * 2 ** 20;

function seedFiles(root: string): string[] {
  const seen = new Set<string>();
  const walk = (folder: string, depth: number): string[] => {
    const real = realpathSync(folder);
    if (seen.has(real)) return [];
    seen.add(real);
    if (depth > MAX_DEPTH || seen.size > MAX_FOLDERS) {
      const limit = `more than ${MAX_FOLDERS} folders or ${MAX_DEPTH} levels`;
      throw new CommandError(`${root} has ${limit}; give --keys the key store itself, which "nsc env" shows`);
    }
    const { files, folders } = list(folder);
    return [...files.filter((path) => /\.(nk|creds)$/.test(path)), ...folders.flatMap((path) => walk(path, depth + 1))];
  };
  return walk(root, 0);
}

/** Goes by what the files hold, so every layout that nsc has had works, and so does `nsc export keys`. */
export async function readSeeds(root: string, out: Conversion): Promise<Seeds> {
  requireFolder(root);
  const seeds = new Map<string, string>();
  const paths = seedFiles(root);
  const shown = progress('Reading keys');
  for (const [index, path] of paths.entries()) {
    shown.update(index, paths.length);
    try {
      const text = await readText(path, MAX_BYTES);
      const { publicKey, seed } = KeyPair.fromSeed(findSeed(text) ?? text);
      seeds.set(publicKey, seed);
    } catch (error) {
      if (!(error instanceof JwtError || error instanceof CommandError)) throw error;
      out.remark('lost', path, error.message);
    }
  }
  shown.finish();
  return seeds;
}
