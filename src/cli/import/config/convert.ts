// Manifests that grant what a static server configuration grants.
import { readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Worker } from 'node:worker_threads';
import type { AccountSpec } from '../../../api/account.ts';
import { ACCOUNT, IDENTITY_PROVIDER, OPERATOR } from '../../../api/kinds.ts';
import { splitCertificates } from '../../../api/login.ts';
import { SecretKey, serverConfigName } from '../../../api/names.ts';
import { unique } from '../../../issuance/compare.ts';
import { quote } from '../../../jwt/problem.ts';
import { CommandError } from '../../failure.ts';
import { decodeText, displayName, fileError, readText } from '../../text.ts';
import { Conversion } from '../conversion.ts';
import { AccountKeys, accountHash } from './account-keys.ts';
import type { ListedAccount } from './accounts.ts';
import { hashPasswords } from './hashing.ts';
import { remarkOnLeftovers } from './leftovers.ts';
import { mappedAuthorities } from './listeners.ts';
import { AccountLogins } from './logins.ts';
import { type Hasher, addPasswordFiles } from './passwords.ts';
import { Rules } from './permissions.ts';
import { type Configuration, LIMITS, readConfiguration } from './reader.ts';
import { remarkOnServerEdits } from './server-edits.ts';
import { GLOBAL_ACCOUNT, type Server, readServer } from './server.ts';
import { convertSharing, readImports } from './sharing.ts';

export interface ConfigOptions {
  operator: string;
  servers?: string[];
}

/** For files that the configuration names. A pipe or a device might never end. */
function readFile(path: string): string {
  try {
    const stats = statSync(path);
    if (!stats.isFile()) throw new CommandError(`cannot read ${path}: it is not a plain file`);
    if (stats.size > LIMITS.bytes)
      throw new CommandError(`${path} is larger than the limit of ${LIMITS.bytes / 2 ** 20} MiB`);
    return decodeText(readFileSync(path), path, { lenient: true });
  } catch (error) {
    throw fileError('read', path, error);
  }
}

/** Only the certificates: such a file may hold a private key too. */
function readAuthorities(path: string): string | undefined {
  try {
    return splitCertificates(readFile(path)).join('\n') || undefined;
  } catch (error) {
    if (error instanceof CommandError) return undefined;
    throw error;
  }
}

function addAuthoritySecret({ listeners }: Server, configFile: string, out: Conversion): string {
  const text = 'a client that logs in by its certificate must send no user name or password, which the server ignored';
  out.remark('todo', 'tls', text);
  const name = out.names.claim('client-ca');
  const bundles = unique(mappedAuthorities(listeners)).flatMap((caFile) => {
    const pem = caFile && (readAuthorities(resolve(dirname(configFile), caFile)) ?? readAuthorities(caFile));
    if (pem) return `${pem}\n`;
    const problem = caFile ? `no certificate can be read from ${quote(caFile)}` : 'it has no ca_file';
    out.remark('todo', 'tls', `${problem}; put the clients' CA into ${SecretKey.ca} of Secret ${name}`);
    return [];
  });
  if (bundles.length > 0) out.addNamedSecret(name, { [SecretKey.ca]: unique(bundles).join('') });
  return name;
}

/** What the spec needs where a subject holds the account's key. */
function suppliedIdentity({ name }: ListedAccount, keys: AccountKeys, out: Conversion): AccountSpec['keys'] {
  const pair = keys.made.get(name);
  if (!pair) return undefined;
  const text = `the server's subjects now hold its key ${pair.publicKey} in place of its name, and ${accountHash(pair.publicKey)} in place of its hash; the manifests have these, so give them to the clients that spell out such a subject`;
  out.remark('todo', `account ${quote(name)}`, text);
  return { identitySecretRef: { name: out.addSecret(`${name}-identity`, { [SecretKey.seed]: pair.seed }) } };
}

function renamedMappings({ name, spec }: ListedAccount, keys: AccountKeys): AccountSpec['mappings'] {
  const mappings = Object.entries(spec.mappings ?? {}).map(([source, targets]) => {
    const renamed = targets.map((target) => ({ ...target, subject: keys.subject(name, target.subject) }));
    return [keys.subject(name, source), renamed] as const;
  });
  return spec.mappings && Object.fromEntries(mappings);
}

function remarkOnTheMove({ accounts, clients, systemAccount }: Server, operator: string, out: Conversion): void {
  const include = `include auth.conf from Secret ${serverConfigName(operator)}, which needs a writable folder ./jwt, and restart all servers together`;
  out.remark('todo', 'servers', include);
  const { manifests } = out;
  if (manifests.some(({ kind }) => kind === IDENTITY_PROVIDER.kind)) {
    out.remark('todo', 'logins', 'run login-server, which checks passwords and certificates (NATS 2.11.2 or later)');
    out.remark('changed', 'logins', "such a client reconnects every hour; a grant's ttl changes that");
  }
  if (accounts.some(({ spec }) => spec.limits?.disk_storage !== undefined)) {
    const text =
      'streams are stored by account name, and accounts now go by key; move them with "nats backup account" before the restart and "nats backup restore account" after it';
    out.remark('todo', 'JetStream', text);
  }
  if (
    clients.has(systemAccount) ||
    accounts.some(({ name, exports }) => name === systemAccount && exports.length > 0)
  ) {
    const text = "its subjects and events now have each account's public key in place of the account's name";
    out.remark('changed', `account ${quote(systemAccount)}`, text);
  }
  if (manifests.some(({ spec }) => /\{\{\s*account-hash/i.test(JSON.stringify(spec ?? {})))) {
    const text = "it now gives the hash of an account's key, and not of its name; change clients that spell one out";
    out.remark('todo', 'account-hash()', text);
  }
}

export async function convertConfiguration(
  { root, entries, environmentUsed }: Configuration,
  options: ConfigOptions,
  hasher: Hasher = hashPasswords,
): Promise<Conversion> {
  const out = new Conversion();
  const server = readServer(root, out);
  const { accounts, systemAccount } = server;
  const operator = out.claimOperatorName(options.operator);
  const objectNames = new Map(
    accounts.map(({ name }) => [name, out.names.claim(name === GLOBAL_ACCOUNT ? 'global' : name)]),
  );
  const imports = readImports(accounts, objectNames);
  const keys = new AccountKeys([...objectNames.keys()], systemAccount, imports.flat());
  const sharing = convertSharing(server, imports, objectNames, keys, out);

  let caSecret: string | undefined;
  const rules = new Rules(out, keys);
  const context = {
    out,
    rules,
    systemAccount,
    caSecret: () => (caSecret ??= addAuthoritySecret(server, root.file, out)),
  };
  const converted = accounts.map((account) => {
    const name = objectNames.get(account.name) as string;
    // Not the claim default_permissions, which would also bind a user that has `permissions: {}`.
    const defaults = account.defaultPermissions;
    const defaultUserRule = defaults && rules.nameOf(rules.read(account.name, defaults, `${name}-default`));
    const logins = new AccountLogins(context, account, name).convert(server.clients.get(account.name) ?? []);
    const spec: AccountSpec = {
      operatorRef: { name: operator },
      allowUsersInOwnNamespace: true,
      name: [name, GLOBAL_ACCOUNT].includes(account.name) ? undefined : account.name,
      ruleRef: { name: 'default-account' },
      defaultUserRule,
      ...account.spec,
      mappings: renamedMappings(account, keys),
      ...sharing.get(account.name),
      scopes: logins.scopes.length > 0 ? logins.scopes : undefined,
    };
    return { account, name, spec, passwordFiles: logins.passwordFiles };
  });
  remarkOnLeftovers(root, entries, out);
  remarkOnServerEdits(root, server, objectNames, keys, out);
  // Only now is it known which accounts some subject names.
  for (const { account, name, spec } of converted) {
    out.add(ACCOUNT, name, { ...spec, keys: suppliedIdentity(account, keys, out) });
  }
  const system = objectNames.get(systemAccount);
  out.add(OPERATOR, operator, {
    systemAccountRef: system === undefined ? undefined : { name: system },
    servers: options.servers && { urls: options.servers },
  });
  if (environmentUsed.length > 0) {
    const text = `check that the servers have the same ${environmentUsed.join(', ')} as this shell`;
    out.remark('todo', 'environment', text);
  }
  remarkOnTheMove(server, operator, out);
  // Last, so that nobody waits for the hashes to learn of a fault in the file.
  await addPasswordFiles(
    converted.flatMap(({ passwordFiles }) => passwordFiles),
    hasher,
    out,
  );
  return out;
}

export async function convertConfigFile(
  path: string,
  options: ConfigOptions,
  startHashWorker: () => Worker,
): Promise<Conversion> {
  const text = await readText(path, LIMITS.bytes, { lenient: true });
  const configuration = readConfiguration(text, displayName(path), { readFile, environment: process.env });
  return convertConfiguration(configuration, options, (passwords) => hashPasswords(passwords, startHashWorker));
}
