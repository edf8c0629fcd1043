// The top level of a server configuration: who may log in, and what has no counterpart in manifests.
import { quote } from '../../../jwt/problem.ts';
import { CommandError } from '../../failure.ts';
import type { Conversion } from '../conversion.ts';
import {
  type ListedAccount,
  UNLIMITED_JETSTREAM,
  emptyAccount,
  isSwitchedOn,
  readAccounts,
  readMappings,
} from './accounts.ts';
import { readUsers } from './users.ts';
import { Settings, type Value, asBlock, asFlag, asText, asTexts, fault, where } from './value.ts';

export const GLOBAL_ACCOUNT = '$G';
const DEFAULT_SYSTEM_ACCOUNT = '$SYS';

const TOP_LEVEL = {
  accounts: [],
  authorization: [],
  no_auth_user: [],
  jetstream: [],
  tls: [],
  mqtt: [],
  system_account: ['system'],
  mappings: ['maps'],
  leafnodes: ['leaf'],
  websocket: ['ws'],
  operator: ['operators', 'root', 'roots', 'root_operator', 'root_operators'],
};
type TopLevel = Settings<keyof typeof TOP_LEVEL>;

export interface Server {
  accounts: ListedAccount[];
  systemAccount: string;
  /** Set where a listener takes user names from client certificates. */
  certificates: { caFile: string | undefined } | undefined;
}

const setting = (block: Value | undefined, what: string, name: string, ...aliases: string[]): Value | undefined =>
  block && new Settings(block, what, { [name]: aliases }, { partial: true }).get(name);

function readGlobalAccount(top: TopLevel, out: Conversion): { account: ListedAccount; settings?: Authorization } {
  const account = emptyAccount(GLOBAL_ACCOUNT);
  account.spec.mappings = readMappings(top.get('mappings'), out);
  const block = top.get('authorization');
  if (!block) return { account };
  const settings = authorizationSettings(block);
  const [name, password] = [settings.read('user', asText), settings.read('password', asText)];
  const defaults = settings.get('default_permissions');
  if (settings.read('token', asText)) {
    out.remark('lost', where(block), 'the token; give its clients a NatsUser or a password');
  }
  if (name) {
    if (settings.get('users')) throw fault(block, 'authorization cannot have both user and users; remove one');
    if (defaults) out.remark('lost', where(defaults), 'these permissions, which the server ignores for a single user');
    account.users = [{ place: block, name, password, isNkey: false, permissions: undefined, restrictions: {} }];
  } else {
    account.users = readUsers(settings.get('users'));
    account.defaultPermissions = defaults;
  }
  return { account, settings };
}

const AUTHORIZATION = {
  users: [],
  token: [],
  timeout: [],
  proxy_required: [],
  user: ['username'],
  password: ['pass'],
  default_permissions: ['default_permission', 'permissions'],
  auth_callout: ['auth_hook'],
};
type Authorization = Settings<keyof typeof AUTHORIZATION>;
const authorizationSettings = (block: Value): Authorization => new Settings(block, 'authorization', AUTHORIZATION);

/** The callout service has the last word on these users, so what the file says of them may not hold. */
function dropDelegatedUsers(callout: Value, accounts: ListedAccount[], out: Conversion): void {
  const exempt = asTexts(setting(callout, 'auth_callout', 'auth_users', 'users'), 'auth_users');
  const delegated = asTexts(setting(callout, 'auth_callout', 'allowed_accounts'), 'allowed_accounts');
  out.remark('lost', where(callout), 'auth_callout; use a NatsIdentityProvider, or spec.authorization of an account');
  for (const account of accounts) {
    if (delegated.length > 0 && !delegated.includes(account.name) && account.name !== GLOBAL_ACCOUNT) continue;
    account.users = account.users.filter(({ name, place }) => {
      if (!exempt.includes(name)) out.remark('lost', where(place), `user ${quote(name)}: auth_callout decides on it`);
      return exempt.includes(name);
    });
  }
}

function requireDistinctUsers(accounts: ListedAccount[]): void {
  const seen = new Map<string, string>();
  for (const { name, place } of accounts.flatMap(({ users }) => users)) {
    if (seen.has(name)) throw fault(place, `user ${quote(name)} is also at ${seen.get(name)}; remove one`);
    seen.set(name, where(place));
  }
}

function certificateMapping(top: TopLevel): Server['certificates'] {
  const others = (['websocket', 'mqtt'] as const).map((name) => setting(top.get(name), name, 'tls'));
  const tls = [top.get('tls'), ...others].find((block) => {
    const maps = setting(block, 'tls', 'verify_and_map');
    return maps && asFlag(maps, 'verify_and_map');
  });
  const caFile = setting(tls, 'tls', 'ca_file');
  return tls && { caFile: caFile && asText(caFile, 'ca_file') };
}

function remarkOnTheRest(root: Value, top: TopLevel, out: Conversion): void {
  const anonymous = 'no_auth_user; every client now needs credentials';
  const noAuthUser = top.get('no_auth_user');
  if (noAuthUser) out.remark('lost', where(noAuthUser), anonymous);
  for (const name of ['websocket', 'mqtt', 'leafnodes'] as const) {
    const listener = top.get(name);
    const own = setting(listener, name, 'authorization', 'authentication');
    const logins = own && [...asBlock(own, 'authorization').keys()].some((key) => key.toLowerCase() !== 'timeout');
    if (own && logins)
      out.remark('lost', where(own), `the logins of ${name}; remove them, and make NatsUsers for them`);
    const listenerUser = setting(listener, name, 'no_auth_user');
    if (listenerUser) out.remark('lost', where(listenerUser), anonymous);
  }
  const remotes = setting(top.get('leafnodes'), 'leafnodes', 'remotes');
  if (remotes) out.remark('todo', where(remotes), "set each remote's account to the public key of its NatsAccount");

  // A misspelt name or a brace too many leaves users where the server does not look for them.
  const settled = new Set((Object.keys(TOP_LEVEL) as (keyof typeof TOP_LEVEL)[]).map((name) => top.get(name)));
  const holdsUsers = (key: string, { data }: Value, depth: number): boolean =>
    /^users$/i.test(key) ||
    (depth > 0 && data instanceof Map && [...data].some(([name, value]) => holdsUsers(name, value, depth - 1)));
  for (const [key, value] of asBlock(root, 'the file')) {
    if (settled.has(value) || value.referenced || !holdsUsers(key, value, 2)) continue;
    out.remark('lost', where(value), `${quote(key)} has users, but is neither accounts nor authorization`);
  }
}

function hasJetStreamOn(top: TopLevel): boolean {
  const value = top.get('jetstream');
  if (!value || !isSwitchedOn(value)) return false;
  const enabled = value.data instanceof Map ? setting(value, 'jetstream', 'enabled', 'enable') : undefined;
  return !enabled || asFlag(enabled, 'enabled');
}

export function readServer(root: Value, out: Conversion): Server {
  const top: TopLevel = new Settings(root, 'the file', TOP_LEVEL, { partial: true });
  const operator = top.get('operator');
  if (operator && !operator.referenced)
    throw fault(operator, 'this server already uses JWTs; run "import nsc" on its store');
  const systemAccount = top.read('system_account', asText) ?? DEFAULT_SYSTEM_ACCOUNT;
  const listed = readAccounts(top.get('accounts'), out);
  if (systemAccount !== DEFAULT_SYSTEM_ACCOUNT && !listed.some(({ name }) => name === systemAccount)) {
    throw fault(top.get('system_account') ?? root, `there is no account ${quote(systemAccount)}; add it to accounts`);
  }
  const { account: global, settings } = readGlobalAccount(top, out);
  // The server gives the global account JetStream only while it has no other besides the system account.
  const alone = listed.every(({ name }) => name === systemAccount);
  if (alone && hasJetStreamOn(top)) global.spec.limits = UNLIMITED_JETSTREAM;
  const accounts = alone || global.users.length > 0 || global.spec.mappings ? [global, ...listed] : listed;

  requireDistinctUsers(accounts);
  if (settings?.read('proxy_required', asFlag)) {
    for (const { restrictions } of accounts.flatMap(({ users }) => users)) restrictions.proxy_required = true;
  }
  const callout = settings?.get('auth_callout');
  if (callout) dropDelegatedUsers(callout, accounts, out);
  remarkOnTheRest(root, top, out);
  if (!settings && listed.length === 0) {
    throw new CommandError(
      `${root.file} has neither authorization nor accounts; give the file that the server starts on`,
    );
  }
  if (alone && listed.length > 0 && !settings && !top.get('no_auth_user')) {
    out.remark('lost', root.file, 'clients could connect without credentials; every client now needs some');
  }
  return { accounts, systemAccount, certificates: certificateMapping(top) };
}
