import { join } from 'node:path';

/** The absolute path of a file in this repository. */
export function repositoryPath(...parts: string[]): string {
  return join(import.meta.dirname, '../..', ...parts);
}
