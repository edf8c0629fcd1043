// Manifests that grant what a static server configuration grants.
import { readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { ACCOUNT, IDENTITY_PROVIDER, OPERATOR } from '../../../api/kinds.ts';
import { splitCertificates } from '../../../api/login.ts';
import { SecretKey, serverConfigName } from '../../../api/names.ts';
import { quote } from '../../../jwt/problem.ts';
import { CommandError } from '../../failure.ts';
import { decodeText, displayName, fileError, readText } from '../../manifests/text.ts';
import { progress } from '../../terminal.ts';
import { Conversion } from '../conversion.ts';
import { type LoginContext, convertUsers } from './logins.ts';
import { Rules } from './permissions.ts';
import { type Configuration, LIMITS, readConfiguration } from './reader.ts';
import { GLOBAL_ACCOUNT, type Server, readServer } from './server.ts';
import { convertSharing } from './sharing.ts';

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
    return decodeText(readFileSync(path), path);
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

function addAuthoritySecret(caFile: string | undefined, configFile: string, out: Conversion): string {
  out.remark(
    'todo',
    'tls',
    'replace verify_and_map with verify, and give the operator a certificate in spec.servers.tlsSecretRef',
  );
  const pem = caFile && (readAuthorities(resolve(dirname(configFile), caFile)) ?? readAuthorities(caFile));
  if (pem) return out.addSecret('client-ca', { [SecretKey.ca]: `${pem}\n` });
  const name = out.names.claim('client-ca');
  const problem = caFile ? `no certificate can be read from ${quote(caFile)}` : 'it has no ca_file';
  out.remark('todo', 'tls', `${problem}; create Secret ${name} with the clients' CA as ${SecretKey.ca}`);
  return name;
}

function remarkOnTheMove({ accounts }: Server, operator: string, out: Conversion): void {
  const replace = `replace authorization, accounts, system_account, no_auth_user and mappings with an include of auth.conf from Secret ${serverConfigName(operator)}, and restart them`;
  out.remark('todo', 'servers', replace);
  if (out.manifests.some(({ kind }) => kind === IDENTITY_PROVIDER.kind)) {
    out.remark('todo', 'logins', 'run login-server, which checks passwords and certificates (NATS 2.11.2 or later)');
    out.remark('changed', 'logins', "such a client reconnects every hour; a grant's ttl changes that");
  }
  if (accounts.some(({ spec }) => spec.limits?.disk_storage !== undefined)) {
    const text =
      'streams are stored by account name, and accounts now go by key; move them with "nats backup account" before the restart and "nats backup restore account" after it';
    out.remark('todo', 'JetStream', text);
  }
}

export function convertConfiguration({ root, environmentUsed }: Configuration, options: ConfigOptions): Conversion {
  const out = new Conversion();
  const server = readServer(root, out);
  const { accounts, systemAccount, certificates } = server;
  const operator = out.claimOperatorName(options.operator);
  const objectNames = new Map(
    accounts.map(({ name }) => [name, out.names.claim(name === GLOBAL_ACCOUNT ? 'global' : name)]),
  );
  const sharing = convertSharing(accounts, objectNames, systemAccount, out);

  const shown = progress('Converting users');
  const total = accounts.reduce((sum, { users }) => sum + users.length, 0);
  let done = 0;
  let caSecret: string | undefined;
  const context: LoginContext = {
    out,
    rules: new Rules(out),
    systemAccount,
    caSecret: certificates && (() => (caSecret ??= addAuthoritySecret(certificates.caFile, root.file, out))),
    onUser: () => shown.update(done++, total),
  };
  for (const account of accounts) {
    const name = objectNames.get(account.name) as string;
    // Not the claim default_permissions, which would also bind a user that has `permissions: {}`.
    const defaultUserRule =
      account.defaultPermissions && context.rules.for(account.defaultPermissions, `${name}-default`).name;
    const scopes = convertUsers(context, account, name);
    out.add(ACCOUNT, name, {
      operatorRef: { name: operator },
      allowUsersInOwnNamespace: true,
      name: [name, GLOBAL_ACCOUNT].includes(account.name) ? undefined : account.name,
      ruleRef: { name: 'default-account' },
      defaultUserRule,
      ...account.spec,
      ...sharing.get(account.name),
      scopes: scopes.length > 0 ? scopes : undefined,
    });
  }
  shown.finish();

  const system = objectNames.get(systemAccount);
  out.add(OPERATOR, operator, {
    systemAccountRef: system === undefined ? undefined : { name: system },
    servers: options.servers && { urls: options.servers },
  });
  if (environmentUsed.length > 0) {
    out.remark(
      'todo',
      'environment',
      `check that the servers have the same ${environmentUsed.join(', ')} as this shell`,
    );
  }
  remarkOnTheMove(server, operator, out);
  return out;
}

export async function convertConfigFile(path: string, options: ConfigOptions): Promise<Conversion> {
  const text = await readText(path, LIMITS.bytes);
  return convertConfiguration(
    readConfiguration(text, displayName(path), { readFile, environment: process.env }),
    options,
  );
}
