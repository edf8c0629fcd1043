// Does a kubelet's work for one pod: volumes become directories, and ports move to loopback.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { AuditLog } from '../../testbed/audit.ts';
import { bundle, onCleanup, Process, reservePort, temporaryDirectory, writeKubeconfig } from '../../testbed/index.ts';
import type { Cluster, KubeObject } from '../../testbed/index.ts';
import { Metrics } from '../../testbed/metrics.ts';
import { commandLine } from './dockerfile.ts';

export class Pod {
  readonly root = temporaryDirectory('pod');
  readonly #ports = new Map<number, number>();
  readonly #tokens: string[] = [];
  readonly #audit: AuditLog;

  private constructor(
    readonly cluster: Cluster,
    readonly manifest: KubeObject,
  ) {
    this.#audit = new AuditLog(cluster.address.auditLog!);
  }

  /** The pod of a Deployment or StatefulSet. It throws if the API server would not admit it. */
  static async of(cluster: Cluster, { metadata, spec }: KubeObject): Promise<Pod> {
    const claims = (spec.volumeClaimTemplates ?? []).map(({ metadata: { name } }: KubeObject) => ({
      name,
      persistentVolumeClaim: { claimName: name },
    }));
    const manifest = {
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { ...spec.template.metadata, name: `${metadata.name}-0`, namespace: metadata.namespace },
      spec: { ...spec.template.spec, volumes: [...(spec.template.spec.volumes ?? []), ...claims] },
    };
    const pod = new Pod(cluster, await cluster.admin.create(manifest, { dryRun: true }));
    for (const { containerPort } of pod.#all('ports')) pod.#ports.set(containerPort, await reservePort());
    return pod;
  }

  container(name: string): any {
    return this.manifest.spec.containers.find((container: any) => container.name === name);
  }

  /** Where a named container port is on this machine. */
  port(name: string): number {
    return this.#ports.get(this.#all('ports').find((port) => port.name === name).containerPort)!;
  }

  /** Starts a container of our image under the pod's ServiceAccount, and waits for its probes to pass. */
  async start(name: string = this.manifest.spec.containers[0].name): Promise<Process> {
    const { command, args, livenessProbe, readinessProbe } = this.container(name);
    if (command) throw new Error(`${name} replaces the entry point with ${command}, which the image does not have.`);
    const account = { name: this.manifest.spec.serviceAccountName, namespace: this.manifest.metadata.namespace! };
    const token = await this.cluster.serviceAccountToken(account);
    this.#tokens.push(token);
    const KUBECONFIG = writeKubeconfig({ ...this.cluster.address, token }, account.namespace);
    const started = await this.run(name, ...commandLine(await bundle(), args), { KUBECONFIG });
    for (const { httpGet } of [livenessProbe, readinessProbe].filter(Boolean)) {
      const url = `http://127.0.0.1:${this.port(httpGet.port)}${httpGet.path}`;
      await started.until(async () => (await fetch(url)).ok, { what: `${httpGet.path} of ${name}`, timeout: 60_000 });
    }
    return started;
  }

  /** Runs any program with a container's mounts and variables. */
  async run(name: string, command: string, args: string[], extraEnv: Record<string, string> = {}): Promise<Process> {
    const { env: variables = [], volumeMounts = [] } = this.container(name);
    const paths: string[] = volumeMounts.map(({ mountPath }: any) => mountPath);
    const localize = (text: string) =>
      text
        .replace(/(?<=^|["'=\s])\/[\w./-]+/g, (path) =>
          paths.some((mount) => `${path}/`.startsWith(`${mount}/`)) ? join(this.root, path) : path,
        )
        .replace(/(?<==|\/\/)(?:127\.0\.0\.1)?:(\d+)$/, (_, port) => `127.0.0.1:${this.#ports.get(+port) ?? port}`);

    for (const { name: volume, mountPath } of volumeMounts) {
      mkdirSync(join(this.root, mountPath), { recursive: true });
      for (const [file, text] of await this.#files(volume))
        writeFileSync(join(this.root, mountPath, file), localize(text));
    }
    const env: Record<string, string> = { ...extraEnv };
    for (const { name: variable, value = '', valueFrom } of variables) {
      env[variable] = valueFrom
        ? this.manifest.metadata[valueFrom.fieldRef.fieldPath.replace('metadata.', '')]
        : localize(value.replace(/\$\((\w+)\)/g, (_: string, other: string) => env[other]));
    }
    const started = new Process(command, args.map(localize), { env, cwd: this.root });
    onCleanup(() => started.kill());
    return started;
  }

  async metrics(): Promise<Metrics> {
    return new Metrics(await (await fetch(`http://127.0.0.1:${this.port('metrics')}/metrics`)).text());
  }

  /** The requests of its containers that RBAC refused. It throws if they made none, which would prove nothing. */
  async refused(): Promise<string[]> {
    const requests = await this.#audit.requests(this.#tokens);
    if (requests.length === 0) throw new Error(`${this.manifest.metadata.name} has finished no request.`);
    return requests.filter(({ forbidden }) => forbidden).map(({ verb, path }) => `${verb} ${path}`);
  }

  #all(field: string): any[] {
    return this.manifest.spec.containers.flatMap((container: any) => container[field] ?? []);
  }

  async #files(volume: string): Promise<[string, string][]> {
    const { secret, configMap } = this.manifest.spec.volumes.find(({ name }: any) => name === volume);
    const { admin } = this.cluster;
    const { namespace } = this.manifest.metadata;
    if (configMap)
      return Object.entries((await admin.get({ kind: 'ConfigMap', name: configMap.name, namespace })).data);
    if (!secret) return [];
    const data = await admin.secretData(secret.secretName, namespace);
    return secret.items?.map(({ key, path }: any) => [path, data[key]]) ?? Object.entries(data);
  }
}
