// Asking the running NATS servers what has been signed since a backup was made. Nothing is pushed.
import { KnownServers } from '../../account-server/servers/known-servers.ts';
import { parseReply } from '../../account-server/servers/reply.ts';
import { type Holdings, Resolvers } from '../../account-server/servers/resolvers.ts';
import { VARZ, pollServers } from '../../account-server/servers/server-poll.ts';
import { type Server, mustLoad } from '../../account-server/servers/server.ts';
import { SecretKey, systemUserName } from '../../api/names.ts';
import { type ObjectName, secretText } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { ACCOUNT_SERVER_INBOX } from '../../api/system-user.ts';
import { unique } from '../../issuance/compare.ts';
import { SIGNING, readKeyring } from '../../issuance/keys/keyring.ts';
import { NO_USER_LIMITS } from '../../jwt/claims.ts';
import { formatCreds } from '../../jwt/creds.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import { NatsLink, type TlsMaterial } from '../../nats/link.ts';
import { inParallel } from '../parallel.ts';
import type { Contents } from './snapshot.ts';

/** Long enough for a clock that is off, and for many accounts. The key never leaves this process. */
const CREDS_SECONDS = 3600;
const VARZ_TIMEOUT_MS = 10_000;

export interface ServersAnswer {
  /** Unverified, like the accounts' JWTs. */
  operatorJwts: string[];
  /** By public key. `present`: some server stores the account or serves it. */
  accounts: Map<string, { jwts: string[]; present: boolean }>;
  /** False where the servers' configuration names more servers than answered. */
  allAnswered: boolean;
}

export interface ServersQuestion {
  operator: NatsOperator;
  accounts: string[];
  urls: string[];
  tls: TlsMaterial | undefined;
  /** Where to look for system credentials, in this order. */
  sources: Contents[];
}

function freshCreds(account: string, signer: KeyPair): string {
  const key = KeyPair.generate('user');
  const iat = Math.floor(Date.now() / 1000);
  const issuer_account = signer.publicKey === account ? undefined : account;
  const nats = { type: 'user' as const, issuer_account, ...NO_USER_LIMITS };
  return formatCreds(
    encode({ sub: key.publicKey, name: 'restore', iat, exp: iat + CREDS_SECONDS, nats }, signer),
    key.seed,
  );
}

/** The system user may have been rotated since, so every key of the system account gets its turn too. */
function systemCredentials({ operator: { metadata, status }, sources }: ServersQuestion): string[] {
  const user: ObjectName = { namespace: metadata.namespace, name: systemUserName(metadata.name) };
  const stored = sources.flatMap((source) => secretText(source.secret(user), SecretKey.creds) ?? []);
  const signers = new Map<string, KeyPair>();
  for (const source of sources) {
    const account = source.all('NatsAccount').find((each) => each.status.publicKey === status.systemAccount);
    const secret = account && source.secret(account.metadata);
    const keyring = secret && readKeyring(secret);
    const keys = (keyring?.state?.keys ?? []).filter(({ slot }) => slot === SIGNING).map(({ publicKey }) => publicKey);
    for (const pair of [...keys, status.systemAccount].flatMap((key) => keyring?.pair(key) ?? [])) {
      signers.set(pair.publicKey, pair);
    }
  }
  return [...unique(stored), ...[...signers.values()].map((signer) => freshCreds(status.systemAccount ?? '', signer))];
}

async function operatorJwts(link: NatsLink, servers: readonly Server[]): Promise<string[]> {
  const found = new Map<string, string[]>();
  const receive = (data: Buffer): boolean => {
    const reply = parseReply<{ trusted_operators_jwt?: string[] }>(data);
    if (reply && servers.some(({ id }) => id === reply.server.id))
      found.set(reply.server.id, reply.data?.trusted_operators_jwt ?? []);
    return found.size >= servers.length;
  };
  await link.gather([VARZ], receive, VARZ_TIMEOUT_MS);
  return unique([...found.values()].flat());
}

async function askOver(link: NatsLink, { operator, accounts }: ServersQuestion): Promise<ServersAnswer> {
  const fleet = await pollServers(link);
  const { servers } = fleet;
  if (!servers.some(({ operators }) => operators.has(operator.status.publicKey ?? ''))) {
    throw new Error('the servers run with another operator');
  }
  const resolvers = new Resolvers(link, fleet, { suspect: () => {} });
  const isWhole = ({ live, storage }: Holdings): boolean => live.size + storage.size >= servers.length;
  const answers = await inParallel('Asking the servers', accounts, async (account) => {
    await resolvers.load(
      account,
      [...fleet.inspected].filter((server) => mustLoad(server, account)),
    );
    let holdings = await resolvers.look(account);
    if (!isWhole(holdings)) holdings = await resolvers.look(account);
    if (!isWhole(holdings)) throw new Error('a server stopped answering');
    const loaded = [...holdings.live.values()].flatMap((each) => each ?? []);
    const present = holdings.stored.length > 0 || loaded.some(({ expired }) => !expired);
    return [account, { jwts: unique([...holdings.stored, ...loaded.map(({ jwt }) => jwt)]), present }] as const;
  });
  return {
    operatorJwts: await operatorJwts(link, servers),
    accounts: new Map(answers),
    allAnswered: new KnownServers().allPresent(fleet),
  };
}

/** Throws with the reason where the servers cannot be asked. */
export async function askServers(question: ServersQuestion): Promise<ServersAnswer> {
  const { urls, tls } = question;
  if (urls.length === 0) throw new Error('it has no spec.servers');
  let failure = new Error('neither the backup nor the cluster has credentials or keys of its system account');
  for (const creds of systemCredentials(question)) {
    let link: NatsLink | undefined;
    try {
      link = await NatsLink.open({
        urls,
        creds,
        tls,
        name: 'nats-jwt-operator restore',
        inboxPrefix: ACCOUNT_SERVER_INBOX,
      });
      return await askOver(link, question);
    } catch (error) {
      failure = error as Error;
      // Other credentials do not help with a server that is not there. A refusal may arrive as a cut socket.
      if (!link && !/authoriz|authentic|credentials|JWT|seed|EPIPE|ECONNRESET|closed/i.test(failure.message)) break;
    } finally {
      await link?.close();
    }
  }
  throw failure;
}
