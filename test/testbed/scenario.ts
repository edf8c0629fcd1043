// The fixture of most end-to-end tests: namespaces of their own, an operator process, and NATS on request.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { ApiProxy } from './api-proxy.ts';
import { AuditLog, isWrite, type AuditedRequest } from './audit.ts';
import { cleanupScope, onCleanup } from './cleanup.ts';
import { operatorServiceAccount, writeKubeconfig, type Cluster, type ServiceAccount } from './cluster.ts';
import { ControlPlane, type InstallOptions } from './control-plane.ts';
import { bearerScopeKeys, findSecrets, redact, statusViolations } from './invariants.ts';
import { NatsCluster, type NatsClusterOptions } from './nats-cluster.ts';
import { conditionsOf, label, summarize, type KubeObject } from './objects.ts';
import { lastLines, temporaryDirectory } from './process.ts';
import { ProductProcess, type StartOptions } from './product.ts';
import { bundle, sharedCluster } from './shared.ts';
import { Workspace } from './workspace.ts';

export interface ScenarioOptions extends InstallOptions {
  /** Short names for `t.ns()`; `['main']` by default. */
  namespaces?: string[];
  /** A control plane of its own, a cluster-wide operator and literal namespace names. It costs seconds of CPU. */
  dedicated?: boolean;
  /** Install the policy that adds the finalizer. */
  admissionPolicy?: boolean;
  /** Put `t.proxy` between our processes and the API server. */
  proxy?: boolean;
  /** `2s` by default. */
  revokeAfter?: string;
  operatorArgs?: string[];
  /** With false, the test calls `t.operatorProcess.start()` when it likes, or never. */
  start?: boolean;
}

export interface BootstrapOptions extends NatsClusterOptions {
  /** The NatsOperator's name; `root` by default. */
  operator?: string;
  /** Added to the NatsOperator's spec. */
  spec?: Record<string, unknown>;
  /** With false, `spec.servers` is left out, so the operator delivers nothing. */
  deliver?: boolean;
  /** With false, NATS stays down until `nats.start(authConf)`. */
  start?: boolean;
}

export interface CommandOptions extends StartOptions {
  args?: string[];
  env?: Record<string, string | undefined>;
  /** Run under a new Role with these rules, in the first namespace, and not as the operator's ServiceAccount. */
  rules?: object[];
}

/** All that the Go account server's Role allows. */
export const readOnlyAccountRules = [
  { apiGroups: ['nats.deinstapel.de'], resources: ['natsaccounts'], verbs: ['get', 'list', 'watch'] },
];

export const liveScenarios = new Set<Scenario>();

/** Starts a scenario. It ends with the test, or with the file when it was started in `beforeAll`. */
export function scenario(options: ScenarioOptions = {}): Promise<Scenario> {
  return new Scenario(options).start();
}

/** A scenario for all tests of the enclosing `describe`. What a single test starts still ends with that test. */
export function sharedScenario(options: ScenarioOptions = {}, setUp?: (t: Scenario) => unknown): Scenario {
  const t = new Scenario(options);
  let end: (() => Promise<void>) | undefined;
  beforeAll(async () => {
    end = cleanupScope();
    await t.start();
    try {
      await setUp?.(t);
    } catch (error) {
      console.error(await t.diagnostics());
      throw error;
    }
  });
  afterAll(() => end?.());
  return t;
}

export class Scenario extends Workspace {
  cluster!: Cluster;
  operatorProcess!: ProductProcess;
  /** Only with `dedicated`. */
  controlPlane!: ControlPlane;
  /** Only with `proxy`. */
  proxy!: ApiProxy;
  /** The servers of the latest `bootstrap`. */
  nats!: NatsCluster;
  #audit!: AuditLog;
  readonly #tokens: string[] = [];
  readonly #logs: { name: string; read: () => string }[] = [];
  readonly #reported = new Set<string>();

  constructor(readonly options: ScenarioOptions) {
    super(options.namespaces ?? ['main'], !options.dedicated);
  }

  async start(): Promise<this> {
    const { dedicated, admissionPolicy, proxy, start = true } = this.options;
    if (dedicated) this.controlPlane = await (await ControlPlane.start({ audit: true })).install(this.options);
    this.cluster = dedicated ? this.controlPlane : await sharedCluster();
    this.#audit = new AuditLog(this.cluster.address.auditLog!);
    await Promise.all(this.namespaces.map((name) => this.cluster.createNamespace(name)));
    if (admissionPolicy) await this.cluster.installAdmissionPolicy(dedicated ? undefined : this.namespaces);
    if (proxy) this.proxy = await ApiProxy.start(this.cluster.address);
    liveScenarios.add(this);
    // Registered before any process, so it runs when they have all ended and said everything.
    onCleanup(() => this.#end());
    this.operatorProcess = await this.#operator([]);
    if (start) await this.operatorProcess.start();
    return this;
  }

  /** Applies a NatsOperator whose `spec.servers` names new NATS servers, and starts those on its `auth.conf`. */
  async bootstrap(
    options: BootstrapOptions = {},
  ): Promise<{ operator: KubeObject; nats: NatsCluster; authConf: string }> {
    const { operator: name = 'root', spec, deliver = true, start = true, ...natsOptions } = options;
    const nats = await NatsCluster.reserve(natsOptions);
    this.nats = nats;
    // At a reload the server prints the new sentinel, a bearer JWT that admits nobody.
    const read = (log: string) => log.replace(/(?<=Reloaded: default_sentinel = )\S+/g, '<jwt>');
    for (const server of nats.servers) this.#logs.push({ name: server.name, read: () => read(server.log) });
    let tlsSecretRef;
    if (nats.clientTls) {
      const { ca, cert, key } = nats.clientTls;
      tlsSecretRef = { name: `${name}-client-tls` };
      await this.apply(
        this.secretManifest(tlsSecretRef.name, {
          'ca.crt': ca,
          ...(cert && key && { 'tls.crt': cert, 'tls.key': key }),
        }),
      );
    }
    const servers = deliver ? { urls: nats.urls, tlsSecretRef } : undefined;
    const operator = await this.ready(await this.apply(this.operator(name, { servers, ...spec })));
    const authConf = await this.authConf(name);
    if (start) await nats.start(authConf);
    return { operator, nats, authConf };
  }

  async authConf(operator = 'root'): Promise<string> {
    return (await this.secret(`${operator}-server-config`))['auth.conf']!;
  }

  /** Starts one more operator process, such as a standby. */
  async startOperator(args: string[] = [], options?: StartOptions): Promise<ProductProcess> {
    return (await this.#operator(args)).start(options);
  }

  /** Starts `account-server` for the first namespace, by default on `t.nats` with the credentials in `root-jwt`. */
  async startAccountServer(
    options: CommandOptions & { url?: string; creds?: string; operator?: string } = {},
  ): Promise<ProductProcess & { credsFile: string }> {
    const { url = this.nats.urls.join(','), creds, operator = 'root', ...command } = options;
    const credsFile = join(temporaryDirectory('creds'), 'user.creds');
    writeFileSync(credsFile, creds ?? (await this.secret(`${operator}-jwt`))['user.creds']!);
    const env = { NATS_URL: url, NATS_CREDS_FILE: credsFile, POD_NAMESPACE: this.ns(), ...command.env };
    return Object.assign(await this.startCommand('account-server', { ...command, env }), { credsFile });
  }

  /** Starts any long-running command of ours, with KUBECONFIG set and its log under watch. */
  async startCommand(command: string, { args = [], env, rules, until }: CommandOptions = {}): Promise<ProductProcess> {
    const KUBECONFIG = await this.kubeconfig(rules && (await this.#serviceAccountWith(rules)));
    return this.#product([command, ...args], { KUBECONFIG, ...env }).start({ until });
  }

  /** The path of a kubeconfig, through the proxy if there is one. By default it acts as the operator, and is audited. */
  async kubeconfig(account?: ServiceAccount): Promise<string> {
    const token = await this.cluster.serviceAccountToken(account ?? operatorServiceAccount);
    if (!account) this.#tokens.push(token);
    const { url, ca } = this.options.proxy ? this.proxy : this.cluster.address;
    return writeKubeconfig({ url, ca, token }, this.ns());
  }

  /** The finished requests of this scenario's processes that run as the operator, as the API server recorded them. */
  requests(): Promise<AuditedRequest[]> {
    return this.#audit.requests(this.#tokens);
  }

  async writes(): Promise<AuditedRequest[]> {
    return (await this.requests()).filter(isWrite);
  }

  /** Throws for each leaked secret, broken status rule or refused request that has not been reported yet. */
  async checkInvariants(): Promise<void> {
    const [objects, events] = this.#reachable() ? await Promise.all([this.list(), this.list('Event')]) : [[], []];
    const bearerKeys = bearerScopeKeys(objects);
    const texts = [
      ...this.#logs.map(({ name, read }) => [`The log of ${name}`, read()] as const),
      ...events.map((event) => [label(event), JSON.stringify(event)] as const),
      ...objects.map((object) => [`The status of ${label(object)}`, JSON.stringify(object.status ?? {})] as const),
    ];
    const refused = (await this.requests()).filter(({ forbidden }) => forbidden);
    const problems = new Set([
      ...texts.flatMap(([where, text]) => findSecrets(text, bearerKeys).map((secret) => `${where} shows ${secret}`)),
      ...objects.flatMap(statusViolations),
      ...refused.map(({ verb, path, message }) => `RBAC refused ${verb} ${path}: ${message}`),
    ]);
    const fresh = [...problems].filter((problem) => !this.#reported.has(problem));
    for (const problem of fresh) this.#reported.add(problem);
    if (fresh.length > 0) throw new Error(`Broken invariants:\n${fresh.join('\n')}`);
  }

  /** The end of each log and the objects' conditions, those that are not Ready first. */
  async diagnostics(): Promise<string> {
    const isReady = (object: KubeObject) => conditionsOf(object).some((c) => c.type === 'Ready' && c.status === 'True');
    const objects = (this.#reachable() ? await this.list() : []).sort(
      (a, b) => Number(isReady(a)) - Number(isReady(b)),
    );
    const logs = this.#logs.slice(-8).filter(({ read }) => read());
    const sections = logs.map(({ name, read }) => `--- ${name}\n${lastLines(read(), 20)}`);
    return redact([...sections, `--- ${objects.length} objects`, ...objects.slice(0, 30).map(summarize)].join('\n'));
  }

  async #operator(extraArgs: string[]): Promise<ProductProcess> {
    const { dedicated, revokeAfter = '2s', operatorArgs = [] } = this.options;
    const scope = dedicated ? [] : ['--namespaces', this.namespaces.join(',')];
    const args = ['operator', '--kubeconfig', await this.kubeconfig(), ...scope, '--revoke-after', revokeAfter];
    return this.#product([...args, ...operatorArgs, ...extraArgs]);
  }

  #product(args: string[], env?: CommandOptions['env']): ProductProcess {
    const product = new ProductProcess({ bundle, args, env });
    this.#logs.push({ name: args[0]!, read: () => product.output });
    return product;
  }

  async #serviceAccountWith(rules: any[]): Promise<ServiceAccount> {
    const metadata = { name: `process-${this.#logs.length}`, namespace: this.ns() };
    const apiVersion = 'rbac.authorization.k8s.io/v1';
    const roleRef = { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', name: metadata.name };
    await this.apply([
      { apiVersion: 'v1', kind: 'ServiceAccount', metadata },
      { apiVersion, kind: 'Role', metadata, rules },
      { apiVersion, kind: 'RoleBinding', metadata, roleRef, subjects: [{ kind: 'ServiceAccount', ...metadata }] },
    ]);
    for (const { apiGroups, resources, verbs, resourceNames } of rules.slice(0, 1)) {
      const access = { group: apiGroups[0], resource: resources[0], verb: verbs[0], name: resourceNames?.[0] };
      await this.cluster.untilAllowed(metadata, { ...access, namespace: this.ns() });
    }
    return metadata;
  }

  #reachable(): boolean {
    return !this.options.dedicated || this.controlPlane.apiServer!.running;
  }

  async #end(): Promise<void> {
    liveScenarios.delete(this);
    try {
      await this.checkInvariants();
    } finally {
      if (!this.options.dedicated) await this.#releaseFinalizers();
    }
  }

  /** Objects at rest cost the shared control plane nothing and stay. Half-deleted ones would be retried for ever. */
  async #releaseFinalizers(): Promise<void> {
    const namespaces = await Promise.all(this.namespaces.map((name) => this.find({ kind: 'Namespace', name })));
    const ending = namespaces.filter((each) => each?.metadata.deletionTimestamp).map((each) => each!.metadata.name);
    const stuck = (await this.list()).filter(
      ({ metadata }) => metadata.deletionTimestamp || ending.includes(metadata.namespace!),
    );
    // One that has gone in the meantime needs no help.
    await Promise.allSettled(stuck.map((object) => this.patch(object, { metadata: { finalizers: null } })));
  }
}
