// Delivers what was rendered to running servers, once, with the account server's own code.
import { setTimeout as sleep } from 'node:timers/promises';
import { Enforcement } from '../../account-server/delivery/enforcement.ts';
import { Pusher, type Step } from '../../account-server/delivery/pusher.ts';
import { TombstoneWorker } from '../../account-server/delivery/tombstone-worker.ts';
import { Token, WantedTombstone } from '../../account-server/delivery/wanted.ts';
import { Resolvers } from '../../account-server/servers/resolvers.ts';
import { pollServers } from '../../account-server/servers/server-poll.ts';
import type { Delivery } from '../../api/account.ts';
import { SecretKey, systemUserName } from '../../api/names.ts';
import { secretText } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { ACCOUNT_SERVER_INBOX } from '../../api/system-user.ts';
import { listNames } from '../../issuance/verdict.ts';
import { operatorClaims } from '../../issuance/views/operator-view.ts';
import { isComplete } from '../../issuance/views/signed-account.ts';
import { secretNameOf } from '../../issuance/views/user-secret.ts';
import type { MemoryWorld } from '../../memory-cluster/memory-world.ts';
import { NatsLink, type TlsMaterial } from '../../nats/link.ts';
import { CommandError } from '../failure.ts';
import { counted } from '../manifests/findings.ts';
import { parseServerUrls } from '../server-urls.ts';
import { progress } from '../terminal.ts';
import { readText } from '../text.ts';
import { type History, hasWritten } from './history.ts';
import { type PreloadedAccount, preloadedAccounts } from './output.ts';

export interface PushFlags {
  push?: string;
  natsCaFile?: string;
  natsCertFile?: string;
  natsKeyFile?: string;
}

export interface PushTarget {
  urls: string[];
  tls: TlsMaterial;
}

const MOST_STEPS = 16;
const PURGE_PAUSE_MS = 200;
const MOST_FAILURES_SHOWN = 20;
const NEWER_ON_SERVER =
  'a server holds a later JWT than this folder, and is left with it; render from the folder that it came from';
const FOREIGN_ON_SERVER =
  'a server holds a JWT that this folder did not write, and is left with it; render from the folder that it came ' +
  'from. If that is lost, restart the servers on this auth.conf, which undoes the revocations that only that JWT has';

/** Checks the flags before anything is written. */
export async function pushTarget(flags: PushFlags): Promise<PushTarget | undefined> {
  const files = [flags.natsCaFile, flags.natsCertFile, flags.natsKeyFile];
  if (flags.push === undefined) {
    if (files.some(Boolean)) throw new CommandError('the --nats-… flags apply only with --push');
    return undefined;
  }
  const urls = parseServerUrls(flags.push);
  if (!urls) {
    throw new CommandError('give --push URLs such as nats://localhost:4222, with no password');
  }
  if (!flags.natsCertFile !== !flags.natsKeyFile) {
    throw new CommandError('mutual TLS needs both --nats-cert-file and --nats-key-file');
  }
  const [ca, cert, key] = await Promise.all(files.map(async (file) => (file ? readText(file) : undefined)));
  return { urls, tls: { ca, cert, key } };
}

/** Why the account is not on every server, if it is not. */
async function deliver(
  resolvers: Resolvers,
  enforcement: Enforcement,
  { jwt, tombstone }: PreloadedAccount,
  history: History,
): Promise<string | undefined> {
  const pusher = new Pusher(new Token(jwt));
  // Without the known servers, a lock-out is never followed by a deletion: the preload would bring the account back anyway.
  const tombstoneWorker = tombstone && new TombstoneWorker(new WantedTombstone(tombstone));
  let delivery: Delivery | undefined;
  let lockedOut = false;
  let objection: string | undefined;
  const step: Step = {
    resolvers,
    enforcement,
    undisturbed: () => true,
    // Asked before a later JWT is replaced, which could undo a revocation.
    confirm: async () => {
      objection = NEWER_ON_SERVER;
      return false;
    },
    mayPurge: async () => lockedOut,
    // An older copy of the folder signs with today's date, so `iat` does not give it away.
    mayReplace: (held) => {
      const ours = held === tombstone?.purgeJwt || hasWritten(history, pusher.token.account, held);
      if (!ours) objection = FOREIGN_ON_SERVER;
      return ours;
    },
    report: (report) => {
      delivery = report;
      lockedOut = true;
    },
    note: () => {},
  };
  for (let steps = 0; steps < MOST_STEPS; steps++) {
    delivery = undefined;
    const next = await (tombstoneWorker ? tombstoneWorker.step(step) : pusher.deliver(step));
    // A JetStream cluster erases streams a moment after it has agreed to.
    if (next === 'retry' && tombstoneWorker?.left.length) await sleep(PURGE_PAUSE_MS);
    else if (next !== 'again') break;
  }
  const outcome = delivery as Delivery | undefined;
  if (tombstoneWorker?.left.length) objection ??= `not purged: ${tombstoneWorker.left.join('; ')}`;
  return (
    objection ?? (isComplete(outcome) ? outcome?.notInForce : (outcome?.message ?? 'the servers did not confirm it'))
  );
}

async function connect(world: MemoryWorld, { metadata }: NatsOperator, { urls, tls }: PushTarget): Promise<NatsLink> {
  const user = world.user({ namespace: metadata.namespace, name: systemUserName(metadata.name) });
  const creds = secretText(user && world.secrets.get(secretNameOf(user)), SecretKey.creds);
  if (!creds) throw new Error(`the system user ${systemUserName(metadata.name)} has no creds file`);
  try {
    return await NatsLink.open({
      urls,
      tls,
      creds,
      name: 'nats-jwt-operator render',
      inboxPrefix: ACCOUNT_SERVER_INBOX,
    });
  } catch (error) {
    const { message } = error as Error;
    if (!/Authorization Violation/i.test(message)) throw error;
    throw new Error(
      `${message}; the server does not know this folder's system user, so restart it on the new auth.conf`,
    );
  }
}

async function deliverAll(
  link: NatsLink,
  world: MemoryWorld,
  operator: NatsOperator,
  history: History,
): Promise<string> {
  const fleet = await pollServers(link);
  const servers = fleet.report();
  const resolvers = new Resolvers(link, fleet, { suspect: () => {} });
  const enforcement = new Enforcement();
  const lagging = servers.filter(({ operatorJwtId }) => operatorJwtId !== operatorClaims(operator)?.jti);
  const failures =
    lagging.length > 0
      ? [`${listNames(lagging.map(({ name }) => name))}: runs with another operator JWT; restart on the new auth.conf`]
      : [];

  // The system account goes last: its new JWT may end this very connection.
  const accounts = [...preloadedAccounts(world)]
    .filter(([, { orphaned }]) => !orphaned)
    .sort(([a], [b]) => Number(a === operator.status.systemAccount) - Number(b === operator.status.systemAccount));
  const shown = progress('Pushing accounts');
  for (const [index, [, account]] of accounts.entries()) {
    const failure = await deliver(resolvers, enforcement, account, history).catch((error: Error) => error.message);
    if (failure) failures.push(`NatsAccount ${account.object}: ${failure}`);
    shown.update(index + 1, accounts.length);
  }
  shown.finish();
  if (failures.length === 0)
    return `Pushed ${counted(accounts.length, 'account')} to ${counted(servers.length, 'server')}.`;
  const hidden = failures.length - MOST_FAILURES_SHOWN;
  throw new Error(
    ['', ...failures.slice(0, MOST_FAILURES_SHOWN), ...(hidden > 0 ? [`and ${hidden} more`] : [])].join('\n  '),
  );
}

/** Returns a line that says what was done. */
export async function push(
  world: MemoryWorld,
  operator: NatsOperator,
  history: History,
  target: PushTarget,
): Promise<string> {
  try {
    const link = await connect(world, operator, target);
    return await deliverAll(link, world, operator, history).finally(() => link.close());
  } catch (error) {
    throw new CommandError(`the files are written, but the push failed: ${(error as Error).message}`);
  }
}
