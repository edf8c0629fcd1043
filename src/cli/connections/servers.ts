// Asking one operator's servers for their connections, as a user of the system account.
import { type ListedConnection, connectionsOf, findServers } from '../../account-server/connections/connection-list.ts';
import { OPERATOR } from '../../api/kinds.ts';
import { SecretKey, SecretType, systemUserName } from '../../api/names.ts';
import { type ObjectName, type Secret, secretText, tlsMaterialIn } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { ACCOUNT_SERVER_INBOX } from '../../api/system-user.ts';
import { keyOf } from '../../common/object-key.ts';
import { accountKeyOf } from '../../jwt/chain.ts';
import type { UserClaims } from '../../jwt/claims.ts';
import { parseCreds } from '../../jwt/creds.ts';
import { JwtError } from '../../jwt/error.ts';
import { type Resource, SECRET } from '../../kube/resources.ts';
import { type LinkOptions, NatsLink, type TlsMaterial } from '../../nats/link.ts';
import type { Cluster } from '../cluster.ts';
import { CommandError } from '../failure.ts';
import { readText } from '../text.ts';
import { tlsFrom } from '../tls-files.ts';
import type { ServerFlags } from './flags.ts';

/** What the flags give in place of the cluster's own. */
export interface Access {
  urls?: string[];
  creds?: { text: string; claims: UserClaims };
  tls?: TlsMaterial;
  /** Give up early on servers that are out of reach. */
  quick?: boolean;
}

export interface ServerConnection extends ListedConnection {
  server: string;
}

export interface Listing {
  connections: ServerConnection[];
  /** The names of the servers that listed all of theirs. */
  servers: string[];
  /** Why there may be more. */
  problems: string[];
}

const QUICK = { urls: 2, timeoutMs: 2000 };
const OWN_NAME = 'nats-jwt-operator connections';
/** A server goes through all that it is asked about for every page. For more accounts, one list of all is cheaper. */
const MOST_ACCOUNTS_ASKED_FOR = 8;

export async function readAccess(flags: ServerFlags): Promise<Access> {
  const { server: urls, systemCreds: file } = flags;
  const tls = await tlsFrom(flags);
  if (file === undefined) return { urls, tls };
  // Whoever can write a NatsOperator chooses its URLs, and must not be sent credentials that are somebody else's.
  if (!urls) throw new CommandError('give --server with --system-creds');
  const text = await readText(file);
  try {
    return { urls, tls, creds: { text, claims: parseCreds(text).claims } };
  } catch (error) {
    throw error instanceof JwtError ? new CommandError(`--system-creds ${file}: ${error.message}`) : error;
  }
}

async function need<T>(cluster: Cluster, resource: Resource, name: ObjectName, remedy = ''): Promise<T> {
  const object = await cluster.peek<T>(resource, name);
  if (object) return object;
  const label = `${resource.kind} ${keyOf(name)}`;
  throw new CommandError(
    (cluster.isHidden(resource, name) ? `you may not read ${label}` : `${label} does not exist`) + remedy,
  );
}

/** The first inbox that the user may subscribe to. */
function inboxPrefixOf({ nats }: UserClaims): string | undefined {
  return nats.sub?.allow?.find((subject) => /^_INBOX[^*>\s]*\.>$/.test(subject))?.slice(0, -2);
}

type Login = Pick<LinkOptions, 'urls' | 'creds' | 'tls' | 'inboxPrefix'>;

async function findLogin(cluster: Cluster, { metadata, spec, status }: NatsOperator, access: Access): Promise<Login> {
  const { namespace, name } = metadata;
  const urls = access.urls ?? spec.servers?.urls;
  if (!urls) throw new CommandError('it has no spec.servers, so give --server');
  let login: Login;
  if (access.creds) {
    if (accountKeyOf(access.creds.claims) !== status.systemAccount)
      throw new CommandError('--system-creds is no user of its system account');
    login = { urls, creds: access.creds.text, inboxPrefix: inboxPrefixOf(access.creds.claims) };
  } else {
    const remedy = '; ask for that right, or give --system-creds';
    const secret = await need<Secret>(cluster, SECRET, { namespace, name: systemUserName(name) }, remedy);
    const creds = secret.type === SecretType.user ? secretText(secret, SecretKey.creds) : undefined;
    if (!creds) throw new CommandError(`Secret ${keyOf(secret.metadata)} holds no credentials; give --system-creds`);
    login = { urls, creds, inboxPrefix: ACCOUNT_SERVER_INBOX };
  }
  const tlsName = spec.servers?.tlsSecretRef?.name;
  if (access.tls || tlsName === undefined) return { ...login, tls: access.tls };
  const tls = await need<Secret>(cluster, SECRET, { namespace, name: tlsName }, '; give --tls-ca');
  return { ...login, tls: tlsMaterialIn(tls) };
}

async function listAll(link: NatsLink, accounts: string[] | undefined): Promise<Listing> {
  const { ids, names, pageSize, complete } = await findServers(link);
  const filters = accounts && accounts.length <= MOST_ACCOUNTS_ASKED_FOR ? accounts : [undefined];
  const lists = await Promise.all(
    ids.map(async (id) => {
      const server = names.get(id) ?? id;
      // By `cid`: a connection that closes between two pages moves others onto both.
      const found = new Map<number, ServerConnection>();
      try {
        for (const account of filters) {
          for await (const each of connectionsOf(link, id, pageSize, account)) found.set(each.cid, { ...each, server });
        }
        return { server, found, whole: true };
      } catch {
        return { server, found, whole: false };
      }
    }),
  );
  return {
    connections: lists.flatMap(({ found }) => [...found.values()]),
    servers: lists.flatMap(({ server, whole }) => (whole ? server : [])).sort(),
    problems: [
      ...(complete ? [] : ['not every server of the cluster answered']),
      ...lists.flatMap(({ server, whole }) => (whole ? [] : `server ${server} did not list its connections`)),
    ],
  };
}

async function ask(login: Login, access: Access, accounts: string[] | undefined): Promise<Listing> {
  let link: NatsLink | undefined;
  let denied: string | undefined;
  try {
    link = await NatsLink.open({
      ...login,
      name: OWN_NAME,
      ...(access.quick && { urls: login.urls.slice(0, QUICK.urls), timeoutMs: QUICK.timeoutMs }),
      onDenied: (_operation, subject) => {
        denied ??= subject;
        void link?.close();
      },
    });
    const listing = await listAll(link, accounts);
    if (!denied) return listing;
  } catch (error) {
    const hint = link || access.urls ? '' : '; from outside the cluster, forward a port and give --server';
    if (!denied) throw new CommandError((error as Error).message + hint);
  } finally {
    await link?.close();
  }
  throw new CommandError(`the NATS user may not use ${denied}`);
}

/** Of these accounts at least, or of all. What keeps it from answering is in `problems`. */
export async function listConnections(
  cluster: Cluster,
  name: ObjectName,
  access: Access,
  accounts: string[] | undefined,
): Promise<Listing> {
  const about = (problem: string): string => `NatsOperator ${keyOf(name)}: ${problem}`;
  try {
    const operator = await need<NatsOperator>(cluster, OPERATOR, name);
    const { connections, servers, problems } = await ask(await findLogin(cluster, operator, access), access, accounts);
    const isOwn = (each: ListedConnection): boolean =>
      each.name === OWN_NAME && each.account === operator.status.systemAccount;
    // A client that has not logged in yet has no account.
    return {
      connections: connections.filter((each) => each.account && !isOwn(each)),
      servers,
      problems: problems.map(about),
    };
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    return { connections: [], servers: [], problems: [about(error.message)] };
  }
}
