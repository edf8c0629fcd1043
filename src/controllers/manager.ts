// Puts the controllers together, and starts them once the caches are full and this process leads.
import { setTimeout as sleep } from 'node:timers/promises';
import { accountServerMetrics } from '../account-server/hosts/metrics.ts';
import type { NatsAccount } from '../api/account.ts';
import { LEASE_NAME } from '../api/names.ts';
import type { NatsUser } from '../api/user.ts';
import { PLANNERS } from '../issuance/planners.ts';
import type { RunningProcess } from '../process/process.ts';
import { AuditTrail } from './audit/trail.ts';
import { Caches } from './cache/caches.ts';
import { NamespaceLabels } from './cache/namespace-labels.ts';
import { ReferencedSecrets } from './cache/referenced-secrets.ts';
import { RefusingNamespaces } from './cache/refusing-namespaces.ts';
import type { Context } from './context.ts';
import { Controller } from './controller.ts';
import { AccountServers } from './embedded/account-servers.ts';
import { exposeObjectMetrics } from './metrics.ts';
import { refusalsByOperator } from './refusals.ts';
import { CredentialsInUse } from './revocation/credentials-in-use.ts';
import { DetachedAccounts } from './revocation/detached-accounts.ts';
import { FailedWrites } from './revocation/failed-writes.ts';
import { RevocationInbox } from './revocation/inbox.ts';
import { LostFinalizers } from './revocation/lost-finalizers.ts';
import { UnwrittenStatuses } from './revocation/unwritten-statuses.ts';
import { StatusWriter } from './status-writer.ts';
import { type Controllers, installWatches } from './watches/install.ts';

/** Eight writes at a time saturate a small API server. More only help across a slow link. */
const MANY = 16;
const FEW = 2;
const CATCH_UP_RETRY_MS = 500;

export interface ManagerOptions {
  namespaces: string[] | undefined;
  revokeAfter: number;
  leaderElect: boolean;
  /** Of the Lease, in milliseconds. */
  leaseDurationMs: number;
  checkIntervalMs: number;
}

type Vanished = { users: LostFinalizers<NatsUser>; accounts: LostFinalizers<NatsAccount> };

function createControllers(
  context: Context,
  servers: AccountServers,
  vanished: Vanished,
  unwritten: UnwrittenStatuses,
): Controllers {
  const { caches } = context;
  return {
    operators: new Controller(context, {
      ...PLANNERS.operators,
      cache: caches.operators,
      concurrency: FEW,
      reported: ({ metadata }) => servers.operatorReports.get(metadata.uid),
      onDone: (operator) => servers.reportWritten(operator),
    }),
    accounts: new Controller(context, {
      ...PLANNERS.accounts,
      cache: caches.accounts,
      concurrency: MANY,
      plansAroundRefusals: true,
      reported: ({ metadata }) => servers.accountReports.get(metadata.uid),
      onPlan: (account, plan) => vanished.accounts.notePlan(account, plan),
      onDone: (account) => servers.reportWritten(account),
    }),
    users: new Controller(context, {
      ...PLANNERS.users,
      cache: caches.users,
      concurrency: MANY,
      ignoresOwnWrites: true,
      plansAroundRefusals: true,
      reported: (user) => unwritten.get(user),
      onPlan: (user, plan) => vanished.users.notePlan(user, plan),
      onHalfDone: (user, plan) => {
        unwritten.keep(user, plan);
        // It may have been deleted while its Secret was being written.
        const { namespace, name, uid } = user.metadata;
        if (caches.users.get(namespace, name)?.metadata.uid !== uid) vanished.users.add(user);
      },
      onDone: (user) => unwritten.forget(user),
    }),
    userRules: new Controller(context, { ...PLANNERS.userRules, cache: caches.userRules, concurrency: FEW }),
    accountRules: new Controller(context, { ...PLANNERS.accountRules, cache: caches.accountRules, concurrency: FEW }),
    providers: new Controller(context, { ...PLANNERS.providers, cache: caches.providers, concurrency: FEW }),
    detached: new DetachedAccounts(context),
  };
}

async function catchUp({ caches, log }: Context): Promise<void> {
  for (;;) {
    try {
      return await caches.catchUp();
    } catch (err) {
      log.warn({ err }, 'could not read what the last leader wrote, retrying');
      await sleep(CATCH_UP_RETRY_MS, undefined, { ref: false });
    }
  }
}

export async function runOperator(process: RunningProcess, options: ManagerOptions): Promise<void> {
  const { client, events, log, metrics, createQueue } = process;
  const caches = new Caches(client, options.namespaces, log);
  const context: Context = {
    client,
    events,
    log,
    createQueue,
    caches,
    audit: new AuditTrail(log, caches),
    statusWriter: new StatusWriter(client),
    revokeAfter: options.revokeAfter,
    references: new ReferencedSecrets(client, caches, log),
    namespaceLabels: new NamespaceLabels(client, log),
    inbox: new RevocationInbox(),
    failedWrites: new FailedWrites(),
    reservations: new Map(),
    terminating: new Map(),
    startedAt: Infinity,
  };
  // Added before the queues, so that it runs after they have drained.
  process.onShutdown(async () => {
    await servers.stop();
    for (const watches of [caches, context.references, context.namespaceLabels]) watches.stop();
  });
  const refusing = new RefusingNamespaces(context);
  const inUse = new CredentialsInUse(context);
  const unwritten = new UnwrittenStatuses();
  const servers: AccountServers = new AccountServers(context, {
    reportCredential: (account, seen) => inUse.report(account, seen),
    refusalsOf: refusalsByOperator(context, metrics),
    guard: () => elector?.assertLeading(),
    checkIntervalMs: options.checkIntervalMs,
    metrics: accountServerMetrics(metrics),
    wakeOperator: (name) => controllers.operators.wake(name),
    wakeAccount: (name) => controllers.accounts.wake(name, 'background'),
  });
  const vanished = {
    users: new LostFinalizers(context, {
      ...PLANNERS.users,
      cache: caches.users,
      lastState: (user) => unwritten.lastState(user),
    }),
    accounts: new LostFinalizers(context, { ...PLANNERS.accounts, cache: caches.accounts }),
  };
  const controllers = createControllers(context, servers, vanished, unwritten);
  // A standby is ready too, and so is a leader whose NATS is down: restarting it would cure nothing.
  process.addReadinessCheck(() => (caches.synced ? undefined : 'the caches are not filled yet; see the log'));

  await caches.start();
  const lease = options.leaseDurationMs;
  const timing = { leaseDurationMs: lease, renewDeadlineMs: (lease * 2) / 3, retryPeriodMs: Math.min(2000, lease / 5) };
  const elector = options.leaderElect ? process.elect({ name: LEASE_NAME, ...timing }) : undefined;
  await elector?.whenLeading();
  if (elector) await catchUp(context);

  context.startedAt = Date.now() / 1000;
  // Only the leader exposes these, so that sums over replicas are right.
  exposeObjectMetrics(metrics, caches);
  installWatches(context, controllers);
  const parts = [vanished.users, vanished.accounts, refusing, inUse, servers, ...Object.values(controllers)];
  await Promise.all(parts.map((part) => part.start()));
  log.info({ namespaces: options.namespaces }, 'controllers started');
}
