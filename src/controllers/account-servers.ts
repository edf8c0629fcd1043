// Runs an account server for each NatsOperator that has `spec.servers`, and keeps its reports for the controllers.
import { AccountServer } from '../account-server/account-server.ts';
import { feedAccount } from '../account-server/feed.ts';
import type { AccountServerMetrics } from '../account-server/options.ts';
import type { AccountStatus, NatsAccount } from '../api/account.ts';
import { ACCOUNT } from '../api/kinds.ts';
import { ConfigMapRole, SecretKey, SecretType, operatorBehind, systemUserName } from '../api/names.ts';
import { type ConfigMap, type ObjectName, keyOf, nameFromKey, secretText, tlsMaterialIn } from '../api/objects.ts';
import type { NatsOperator, OperatorStatus } from '../api/operator.ts';
import { readTombstone, tombstoneName } from '../api/tombstone.ts';
import { digest } from '../issuance/compare.ts';
import { CONFIG_MAP } from '../kube/resources.ts';
import type { WorkQueue } from '../kube/work-queue.ts';
import type { TlsMaterial } from '../nats.ts';
import { generation, on } from './change.ts';
import { ClusterWorld } from './cluster-world.ts';
import type { Context } from './context.ts';

interface Connection {
  urls: string[];
  creds: string | undefined;
  tls: TlsMaterial | undefined;
  /** Why it must not connect. */
  problem?: string;
}

interface Running {
  server: AccountServer;
  /** Of what a running server cannot change. */
  settings: string;
  connection: Connection;
  /** The accounts that it was given, by uid. */
  accounts: Map<string, ObjectName>;
}

export interface AccountServersOptions {
  guard: (() => void) | undefined;
  checkIntervalMs: number | undefined;
  metrics: () => AccountServerMetrics;
  wakeOperator(name: ObjectName): void;
  wakeAccount(name: ObjectName): void;
}

const NO_REPORT = { delivery: undefined, streams: undefined };

export class AccountServers {
  readonly #context: Context;
  readonly #options: AccountServersOptions;
  readonly #queue: WorkQueue;
  readonly #running = new Map<string, Running>();
  /** By uid. Undefined fields clear what a server that has stopped left in status. */
  readonly operatorReports = new Map<string, Pick<OperatorStatus, 'accountServer'>>();
  readonly accountReports = new Map<string, Pick<AccountStatus, 'delivery' | 'streams'>>();

  constructor(context: Context, options: AccountServersOptions) {
    this.#context = context;
    this.#options = options;
    this.#queue = context.createQueue({ name: 'account-server', concurrency: 2, handler: (key) => this.#sync(key) });
  }

  start(): void {
    const { caches } = this.#context;
    on(caches.operators, ({ object: { metadata }, after, differs }) => {
      if (!after) this.operatorReports.delete(metadata.uid);
      if (differs(generation)) this.#queue.add(keyOf(metadata));
    });
    on(caches.userSecrets, ({ object: { metadata } }) => {
      const name = operatorBehind(metadata.name, systemUserName);
      if (name) this.#queue.add(keyOf({ namespace: metadata.namespace, name }));
    });
    caches.accounts.onChange((before, after) => this.#accountChanged(before, after));
    caches.configMaps.onChange((before, after) => this.#tombstoneChanged(before, after));
    for (const { metadata } of caches.operators.list()) this.#queue.add(keyOf(metadata));
    this.#queue.start();
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#running.values()].map(({ server }) => server.stop()));
  }

  /** Once a report has been cleared from status, a separate account server may write there. */
  reportWritten({ metadata: { uid } }: NatsOperator | NatsAccount): void {
    if (this.accountReports.get(uid) === NO_REPORT) this.accountReports.delete(uid);
    if (!this.operatorReports.get(uid)?.accountServer) this.operatorReports.delete(uid);
  }

  #accountChanged(before: NatsAccount | undefined, after: NatsAccount | undefined): void {
    const { metadata, status } = (after ?? before) as NatsAccount;
    if (!after) this.accountReports.delete(metadata.uid);
    const running = status.operator && this.#running.get(keyOf(status.operator));
    if (!running) return;
    if (after && status.jwt) running.accounts.set(metadata.uid, metadata);
    else running.accounts.delete(metadata.uid);
    feedAccount(running.server, before, after);
  }

  #tombstoneChanged(before: ConfigMap | undefined, after: ConfigMap | undefined): void {
    const configMap = (after ?? before) as ConfigMap;
    const tombstone = readTombstone(configMap);
    const running = tombstone && this.#running.get(keyOf({ ...configMap.metadata, name: tombstone.operator }));
    if (!tombstone || !running) return;
    if (after) running.server.setTombstone(tombstone);
    else running.server.removeTombstone(tombstone.account);
  }

  async #sync(key: string): Promise<void> {
    const name = nameFromKey(key);
    const world = new ClusterWorld(this.#context, `account-server ${key}`, () => this.#queue.add(key));
    const { operator, connection } = await world.decide(
      () => ({ operator: world.operator(name), connection: connectionOf(world, name) }),
      (decision) => decision,
    );
    world.finish();
    const settings = digest([operator?.metadata.uid, connection?.urls, connection?.tls, connection?.problem]);
    const running = this.#running.get(key);
    if (running?.settings === settings && connection) {
      running.connection = connection;
      return running.server.credsChanged();
    }
    if (running) {
      this.#running.delete(key);
      await running.server.stop();
    }
    if (operator && connection) return this.#run(operator, connection, settings, world);
    // From status, so that it also works where `spec.servers` went while no operator ran.
    if (!operator || !(running ?? operator.status.accountServer?.embedded)) return;
    for (const { metadata } of world.accountsBy('operator', key)) {
      this.accountReports.set(metadata.uid, NO_REPORT);
      this.#options.wakeAccount(metadata);
    }
    this.#reportOperator(operator, undefined);
  }

  #reportOperator({ metadata }: NatsOperator, accountServer: OperatorStatus['accountServer']): void {
    // A server that has never connected knows nothing of the servers that an earlier process saw.
    const seen = this.#context.caches.operators.get(metadata.namespace, metadata.name)?.status.accountServer;
    this.operatorReports.set(metadata.uid, {
      accountServer: accountServer && {
        servers: seen?.servers,
        leafStores: seen?.leafStores,
        ...accountServer,
        embedded: true,
      },
    });
    this.#options.wakeOperator(metadata);
  }

  #run(operator: NatsOperator, connection: Connection, settings: string, world: ClusterWorld): void {
    const { client, caches, log } = this.#context;
    const { guard, checkIntervalMs, metrics } = this.#options;
    const { namespace } = operator.metadata;
    const key = keyOf(operator.metadata);
    const accounts = new Map<string, ObjectName>();
    const report = (uid: string, news: Pick<AccountStatus, 'delivery' | 'streams'>): void => {
      const account = accounts.get(uid);
      if (!account) return;
      this.accountReports.set(uid, { ...this.accountReports.get(uid), ...news });
      this.#options.wakeAccount(account);
    };
    const server = new AccountServer({
      guard,
      checkIntervalMs,
      metrics: metrics(),
      log: log.child({ operator: key }),
      connection: { urls: connection.urls, tls: connection.tls, creds: () => running.connection.creds },
      reporter: {
        operator: (_operatorKey, accountServer) => this.#reportOperator(operator, accountServer),
        delivery: (uid, delivery) => report(uid, { delivery }),
        streams: (uid, streams) => report(uid, { streams }),
      },
      lastLeafStores: () => operator.status.accountServer?.leafStores,
      async readLive(uid) {
        const account = accounts.get(uid);
        const live = account && (await client.get<NatsAccount>(ACCOUNT, account.namespace, account.name));
        return live?.metadata.uid === uid ? live.status.jwt : undefined;
      },
      async confirmTombstone({ account, jwt }) {
        const live = await client.get<ConfigMap>(CONFIG_MAP, namespace, tombstoneName(account));
        const revived = caches.accounts
          .byIndex('publicKey', account)
          .some(({ metadata }) => !metadata.deletionTimestamp);
        return live !== undefined && readTombstone(live)?.jwt === jwt && !revived;
      },
    });
    const running: Running = { server, settings, connection, accounts };
    this.#running.set(key, running);
    for (const account of caches.accounts.byIndex('operator', key)) this.#accountChanged(undefined, account);
    for (const tombstone of world.configMapsIn(namespace, ConfigMapRole.deletedAccount))
      this.#tombstoneChanged(undefined, tombstone);
    if (connection.problem) this.#reportOperator(operator, { connected: false, message: connection.problem });
    else server.start();
  }
}

function connectionOf(world: ClusterWorld, { namespace, name }: ObjectName): Connection | undefined {
  const servers = world.operator({ namespace, name })?.spec.servers;
  if (!servers) return undefined;
  const user = world.liveSecret({ namespace, name: systemUserName(name) });
  const creds = user?.type === SecretType.user ? secretText(user, SecretKey.creds) : undefined;
  const connection = { urls: servers.urls, creds, tls: undefined };
  if (!servers.tlsSecretRef) return connection;
  const secret = world.referencedSecret({ namespace, name: servers.tlsSecretRef.name });
  // Connecting without it would mean no TLS, or trusting other CAs.
  if (!secret)
    return {
      ...connection,
      problem: `spec.servers.tlsSecretRef: Secret ${servers.tlsSecretRef.name} does not exist; create it.`,
    };
  return { ...connection, tls: tlsMaterialIn(secret) };
}
