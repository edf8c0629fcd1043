// The users of a `passwords` provider, from the keys of its Secret or from an htpasswd file in it.
import type { SecretReference } from '../../api/fields.ts';
import { HIGHEST_BCRYPT_COST, type LoginSource, bcryptCost } from '../../api/login.ts';
import { type Secret, secretText } from '../../api/objects.ts';
import { type Path, type Problem, problemAt, quote } from '../../jwt/problem.ts';
import { memoizeByKey } from '../memo.ts';
import { Verdict, listNames } from '../verdict.ts';

interface Passwords {
  hashes: [name: string, hash: string][];
  /** How messages name the entries that are left out. */
  unusable: string[];
}

const BCRYPT_HASH = `a bcrypt hash of cost 4 to ${HIGHEST_BCRYPT_COST}`;

function readKeys(secret: Secret): Passwords {
  const users = Object.keys(secret.data)
    .sort()
    .map((name): [string, string] => [name, secretText(secret, name)?.trim() ?? '']);
  return {
    hashes: users.filter(([, hash]) => bcryptCost(hash)),
    unusable: users.filter(([, hash]) => !bcryptCost(hash)).map(([name]) => name),
  };
}

/** A name ends where its hash starts, so it may hold a colon. A comment may follow the hash, after another colon. */
function htpasswdEntry(line: string): { name: string; hash: string } {
  const end = line.includes(':$2') ? line.indexOf(':$2') : line.indexOf(':');
  const [hash = ''] = line.slice(end + 1).split(':', 1);
  return { name: line.slice(0, Math.max(end, 0)), hash };
}

/** As in Apache, the first line with a name decides. Messages go by line number, since a line may hold a password. */
export function readHtpasswd(text: string): Passwords {
  const seen = new Set<string>();
  const passwords: Passwords = { hashes: [], unusable: [] };
  // trim() also removes a byte-order mark.
  for (const [index, line] of text
    .split(/\r\n?|\n/)
    .map((each) => each.trim())
    .entries()) {
    if (line === '' || line.startsWith('#')) continue;
    const { name, hash } = htpasswdEntry(line);
    // A byte that is not UTF-8 reads as U+FFFD, which would give several people one name.
    const usable = name !== '' && !name.includes('\ufffd') && !seen.has(name) && bcryptCost(hash);
    if (usable) passwords.hashes.push([name, hash]);
    else passwords.unusable.push(`line ${index + 1}`);
    seen.add(name);
  }
  return passwords;
}

const passwordsIn = memoizeByKey((secret: Secret, key: string | undefined) =>
  key === undefined ? readKeys(secret) : readHtpasswd(secretText(secret, key) ?? ''),
);

export function passwordSource(
  secret: Secret,
  { name, key }: SecretReference,
  path: Path,
  warnings: Problem[],
): LoginSource {
  if (key !== undefined && !Object.hasOwn(secret.data, key)) {
    throw new Verdict('InvalidSpec', `Secret ${name} has no key ${quote(key)}; add it, or name another`, path);
  }
  const { hashes, unusable } = passwordsIn(secret, key);
  const remedy =
    key === undefined
      ? `each value must be ${BCRYPT_HASH}, as "nats server passwd" prints; for an htpasswd file, set key`
      : `each line must have a name of its own in UTF-8, ":" and ${BCRYPT_HASH}, as "htpasswd -B" writes`;
  if (hashes.length === 0) throw new Verdict('InvalidSpec', `the Secret has no usable entry; ${remedy}`, path);
  warnings.push(...problemAt(path, unusable.length > 0 && `${listNames(unusable)} cannot log in; ${remedy}`));
  return { type: 'passwords', hashes };
}
