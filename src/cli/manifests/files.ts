import { readdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { STANDARD_INPUT, fileError } from '../text.ts';

const MANIFEST_FILE = /\.(ya?ml|json)$|(^|\/)Kustomization$/i;

/** The files that the paths stand for, each once. Folders are searched to any depth, but not the `excluded` ones. */
export async function findFiles(paths: string[], excluded: string[] = []): Promise<string[]> {
  const files: string[] = [];
  const seen = new Set<string>();
  const skipped = await Promise.all(excluded.map((path) => realpath(path).catch(() => path)));

  async function visit(path: string, named: boolean): Promise<void> {
    try {
      // A pipe such as /dev/fd/63 has no real path.
      const real = await realpath(path).catch(() => path);
      if (seen.has(real) || (!named && skipped.includes(real))) return;
      const entry = await stat(path);
      if (!entry.isDirectory() && !named && !(entry.isFile() && MANIFEST_FILE.test(path))) return;
      seen.add(real);
      if (!entry.isDirectory()) return void files.push(path);
      for (const name of (await readdir(path)).sort()) {
        if (!name.startsWith('.') && name !== 'node_modules') await visit(join(path, name), false);
      }
    } catch (error) {
      const deadLink = (error as NodeJS.ErrnoException).code === 'ENOENT' && !named && !MANIFEST_FILE.test(path);
      if (!deadLink) throw fileError('read', path, error);
    }
  }

  for (const path of new Set(paths)) {
    if (path === STANDARD_INPUT) files.push(path);
    else await visit(path, true);
  }
  return files;
}
