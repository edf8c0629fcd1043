// The JWTs that the servers store. It reads only files that have changed, since it is asked twenty times a second.
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readable } from '../../../src/jwt/error.ts';
import { decode } from '../../../src/jwt/token.ts';
import type { NatsServer } from '../../testbed/index.ts';

/** A server may remove a deleted account's file just as it is read. */
function read(path: string) {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return '';
    throw error;
  }
}

export class Resolvers {
  /** By path: the time and size of the file when it was last read whole. */
  readonly #seen = new Map<string, string>();

  *changedOn({ resolverDirectory }: NatsServer, accounts: Iterable<string>) {
    for (const account of accounts) {
      const path = join(resolverDirectory, `${account}.jwt`);
      const stats = statSync(path, { throwIfNoEntry: false });
      const version = stats && `${stats.mtimeMs} ${stats.size}`;
      if (!version || version === this.#seen.get(path)) continue;
      const jwt = read(path);
      // A read that meets the server's write gets half a JWT, or the start of one with the end of the next.
      if (!readable(() => decode(jwt, 'account'))) continue;
      this.#seen.set(path, version);
      yield jwt;
    }
  }
}
