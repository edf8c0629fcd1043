import manifest from '../../package.json' with { type: 'json' };
import { redact } from '../jwt/redact.ts';
import { KubeClient } from '../kube/client.ts';
import { loadClusterConfig } from '../kube/config.ts';
import { EventRecorder } from '../kube/events.ts';
import { LeaderElector, type LeaderElectorOptions } from '../kube/leader-elector.ts';
import { Transport } from '../kube/transport.ts';
import { WorkQueue, type WorkQueueOptions } from '../kube/work-queue.ts';
import type { ProcessFlags } from './flags.ts';
import { listen, parseBindAddress } from './listen.ts';
import { type Logger, createLogger } from './logger.ts';
import { Metrics } from './metrics.ts';
import { type ReadinessCheck, createMetricsServer, createProbeServer } from './servers.ts';
import { Shutdown, type ShutdownStep } from './shutdown.ts';

export interface ProcessOptions {
  /** The command's name, for the log and the user agent. */
  name: string;
  flags: ProcessFlags;
}

export type ElectionOptions = Omit<LeaderElectorOptions, 'namespace' | 'onLost' | 'log'> & { namespace?: string };

/** What every long-running command is built on. */
export interface RunningProcess {
  log: Logger;
  client: KubeClient;
  /** The pod's namespace, or that of the kubeconfig context. */
  namespace: string;
  metrics: Metrics;
  events: EventRecorder;
  /** The process is ready once it has a check and none gives a reason. */
  addReadinessCheck(check: ReadinessCheck): void;
  /** Steps run last added first; after them events are flushed and the lease is released. */
  onShutdown(step: ShutdownStep): void;
  /** A queue that is logged, measured and drained on shutdown. The caller starts it. */
  createQueue(options: Omit<WorkQueueOptions, 'log' | 'observer'>): WorkQueue;
  /** Starts campaigning. From now on writes fail unless this process leads, and it exits if it loses the lead. */
  elect(options: ElectionOptions): LeaderElector;
  /** Logs and exits with code 1, without draining. */
  fail(message: string, error?: unknown): never;
}

/** Sets up logs, signals, the API client, probes and metrics. If it cannot, it says why and exits. */
export async function startProcess(options: ProcessOptions): Promise<RunningProcess> {
  const log = createLogger(options.flags);
  const shutdown = new Shutdown(log);
  try {
    return await assemble(options, log, shutdown);
  } catch (error) {
    return shutdown.fail(`cannot start: ${(error as Error).message}`);
  }
}

async function assemble({ name, flags }: ProcessOptions, log: Logger, shutdown: Shutdown): Promise<RunningProcess> {
  const config = await loadClusterConfig({ kubeconfig: flags.kubeconfig, context: flags.context });
  log.info({ command: name, version: manifest.version, apiServer: config.server }, 'starting');
  const transport = new Transport(config, `${manifest.name}/${manifest.version} (${name})`);
  const client = new KubeClient(transport);
  const metrics = new Metrics();
  metrics.observeTransport(transport);
  const events = new EventRecorder(client, { log, redact });

  let elector: LeaderElector | undefined;
  shutdown.add(() => elector?.stop());
  shutdown.add(() => events.flush());

  const checks: ReadinessCheck[] = [];
  const whyNotReady = (): string | undefined => {
    if (shutdown.begun) return 'shutting down';
    if (checks.length === 0) return 'starting';
    return checks.flatMap((check) => check() ?? []).join('; ') || undefined;
  };
  const probeAddress = parseBindAddress(flags.healthProbeBindAddress);
  if (probeAddress) await listen(createProbeServer(whyNotReady), 'probes', probeAddress, log);
  const metricsAddress = parseBindAddress(flags.metricsBindAddress);
  if (metricsAddress) await listen(createMetricsServer(metrics.registry), 'metrics', metricsAddress, log);

  return {
    log,
    client,
    namespace: config.namespace,
    metrics,
    events,
    addReadinessCheck: (check) => checks.push(check),
    onShutdown: (step) => shutdown.add(step),
    fail: (message, error) => shutdown.fail(message, error),
    createQueue: (options) => {
      const queue = new WorkQueue({ ...options, log, observer: metrics.queueObserver(options.name) });
      shutdown.add(() => queue.stop());
      return queue;
    },
    elect: (options) => {
      const candidate = new LeaderElector(client, {
        ...options,
        namespace: options.namespace ?? config.namespace,
        log,
        onLost: (reason) => shutdown.fail(`lost the lead, exiting: ${reason}`),
      });
      elector = candidate;
      transport.writeGuard = () => candidate.assertLeading();
      metrics.observeLease(options.name, () => candidate.leading);
      candidate.start();
      return candidate;
    },
  };
}
