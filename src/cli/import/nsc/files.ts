// Reading the folders that nsc keeps.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileError } from '../../text.ts';

export interface Listing {
  files: string[];
  folders: string[];
}

/** Sorted paths, without hidden entries. Links are followed; a folder that does not exist is empty. */
export function list(folder: string): Listing {
  const listing: Listing = { files: [], folders: [] };
  try {
    if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return listing;
    for (const name of readdirSync(folder).sort()) {
      if (name.startsWith('.')) continue;
      const path = join(folder, name);
      const stats = statSync(path, { throwIfNoEntry: false });
      if (stats?.isDirectory()) listing.folders.push(path);
      else if (stats?.isFile()) listing.files.push(path);
    }
  } catch (error) {
    throw fileError('read', folder, error);
  }
  return listing;
}

export function requireFolder(path: string): void {
  try {
    readdirSync(path);
  } catch (error) {
    throw fileError('read', path, error);
  }
}
