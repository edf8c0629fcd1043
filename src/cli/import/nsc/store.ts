// An nsc store: <operator>/<operator>.jwt, accounts/<account>/<account>.jwt, and users/<user>.jwt in that.
import { existsSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import type { AccountClaims, ClaimType, ClaimsOf, OperatorClaims, UserClaims } from '../../../jwt/claims.ts';
import { findJwt } from '../../../jwt/creds.ts';
import { JwtError } from '../../../jwt/error.ts';
import { quote } from '../../../jwt/problem.ts';
import { MAX_TOKEN_BYTES, decode } from '../../../jwt/token.ts';
import { CommandError } from '../../failure.ts';
import { progress } from '../../terminal.ts';
import { readText } from '../../text.ts';
import type { Conversion } from '../conversion.ts';
import { list, requireFolder } from './files.ts';

export interface StoredAccount {
  claims: AccountClaims;
  users: UserClaims[];
}

export interface Store {
  jwt: string;
  operator: OperatorClaims;
  accounts: StoredAccount[];
}

export const nameOf = ({ name, sub }: { name?: string; sub: string }): string => name || sub;

const jwtFiles = (folder: string): string[] => list(folder).files.filter((path) => path.endsWith('.jwt'));

const isStore = (folder: string): boolean =>
  jwtFiles(folder).length > 0 && ['.nsc', 'accounts'].some((name) => existsSync(join(folder, name)));

function findStore(root: string, wanted: string | undefined): string {
  requireFolder(root);
  const stores = isStore(root)
    ? [root]
    : [root, join(root, 'stores')].flatMap((at) => list(at).folders).filter(isStore);
  if (stores.length === 0) {
    throw new CommandError(`${root} holds no nsc store; give the stores folder that "nsc env" shows`);
  }
  const operatorOf = (store: string): string => basename(resolve(store));
  const [chosen, other] = stores.filter((store) => wanted === undefined || operatorOf(store) === wanted);
  if (chosen && !other) return chosen;
  const names = stores.map((store) => quote(operatorOf(store))).join(', ');
  throw new CommandError(`choose an operator with --operator; ${root} holds ${names}`);
}

async function readJwt<T extends ClaimType>(path: string, type: T): Promise<{ jwt: string; claims: ClaimsOf<T> }> {
  // Twice for UTF-16, and once more for a frame.
  const text = await readText(path, 3 * MAX_TOKEN_BYTES);
  const jwt = findJwt(text) ?? text.trim();
  try {
    return { jwt, claims: decode(jwt, type) };
  } catch (error) {
    throw error instanceof JwtError ? new CommandError(`${path}: ${error.message}`) : error;
  }
}

/** The file that is named after its folder, or else the only one. */
function ownJwtFile(folder: string): string {
  const files = jwtFiles(folder);
  const expected = `${basename(resolve(folder))}.jwt`;
  const found = files.length === 1 ? files[0] : files.find((path) => basename(path) === expected);
  if (!found) throw new CommandError(`${folder} has no file ${quote(expected)}; restore it`);
  return found;
}

/** A copy of a folder or file repeats a key. The later JWT is the one in force. */
function latestByKey<T>(items: T[], claimsOf: (item: T) => AccountClaims | UserClaims, out: Conversion): T[] {
  const latest = new Map<string, T>();
  for (const item of items) {
    const claims = claimsOf(item);
    const rival = latest.get(claims.sub);
    const [older, newer] = rival && claimsOf(rival).iat >= claims.iat ? [item, rival] : [rival, item];
    latest.set(claims.sub, newer);
    if (!older) continue;
    const about = `${claims.nats.type} ${quote(nameOf(claimsOf(older)))}`;
    out.remark('lost', about, `${quote(nameOf(claimsOf(newer)))} has the same key and a JWT that is at least as new`);
  }
  return [...latest.values()];
}

export async function readStore(root: string, operatorName: string | undefined, out: Conversion): Promise<Store> {
  const folder = findStore(root, operatorName);
  const { jwt, claims: operator } = await readJwt(ownJwtFile(folder), 'operator');
  const orReport = async <T>(what: string, read: () => Promise<{ claims: T }>): Promise<T | undefined> => {
    try {
      return (await read()).claims;
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      out.remark('lost', what, error.message);
      return undefined;
    }
  };

  const accounts: StoredAccount[] = [];
  const shown = progress('Reading users');
  let done = 0;
  for (const accountFolder of list(join(folder, 'accounts')).folders) {
    const claims = await orReport('an account and its users', () => readJwt(ownJwtFile(accountFolder), 'account'));
    if (!claims) continue;
    const users: UserClaims[] = [];
    for (const path of jwtFiles(join(accountFolder, 'users'))) {
      const user = await orReport('a user', () => readJwt(path, 'user'));
      if (user) users.push(user);
      shown.update(++done);
    }
    accounts.push({ claims, users: latestByKey(users, (user) => user, out) });
  }
  shown.finish();
  return { jwt, operator, accounts: latestByKey(accounts, ({ claims }) => claims, out) };
}
