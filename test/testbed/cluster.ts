import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { AdminClient, type Endpoint } from './admin-client.ts';
import { eventually } from './eventually.ts';
import { Metrics } from './metrics.ts';
import { conditionsOf, natsApiVersion, readManifests, type KubeObject } from './objects.ts';
import { repositoryPath } from './paths.ts';
import { run, temporaryDirectory, type RunOptions, type RunResult } from './process.ts';
import { program } from './programs.ts';
import { servesAdmissionPolicy } from './versions.ts';

export interface ClusterAddress extends Endpoint {
  /** The path of the audit log, where one is kept. */
  auditLog?: string;
}

export interface ServiceAccount {
  name: string;
  namespace: string;
}

export const operatorServiceAccount: ServiceAccount = {
  name: 'nats-jwt-operator',
  namespace: 'nats-jwt-operator-system',
};

/** An administrator's view of a running control plane, which another process may own. */
export class Cluster {
  readonly admin: AdminClient;
  /** The path of the administrator's kubeconfig. */
  readonly kubeconfig: string;
  readonly #kubectlCache = temporaryDirectory('kubectl');

  constructor(readonly address: ClusterAddress) {
    this.admin = new AdminClient(address);
    this.kubeconfig = writeKubeconfig(address);
  }

  async kubectl(args: string[], options: RunOptions = {}): Promise<RunResult> {
    const env = { KUBECONFIG: this.kubeconfig, KUBECACHEDIR: this.#kubectlCache, KUBERC: 'off', ...options.env };
    return run(await program('kubectl'), args, { ...options, env });
  }

  createNamespace(name: string, labels: Record<string, string> = {}): Promise<KubeObject> {
    return this.admin.apply({ apiVersion: 'v1', kind: 'Namespace', metadata: { name, labels } });
  }

  /** A token from the TokenRequest API, good for a week unless `spec` says otherwise. */
  async serviceAccountToken({ name, namespace }: ServiceAccount, spec: object = {}): Promise<string> {
    const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${name}/token`;
    const answer = await this.admin.request('POST', path, { spec: { expirationSeconds: 7 * 86_400, ...spec } });
    return answer.status.token;
  }

  /** The path of a kubeconfig that acts as a ServiceAccount, directly or through a proxy. */
  async serviceAccountKubeconfig(
    account: ServiceAccount,
    via: Omit<Endpoint, 'token'> = this.address,
  ): Promise<string> {
    const token = await this.serviceAccountToken(account);
    return writeKubeconfig({ url: via.url, ca: via.ca, token }, account.namespace);
  }

  /** Writes by all clients since the API server started; by default to Secrets, events and our kinds. */
  async writeCount(resource: string | RegExp = /^(nats|secrets$|events$)/): Promise<number> {
    const text: string = await this.admin.request('GET', '/metrics');
    const metrics = new Metrics((text.match(/^apiserver_request_total.*$/gm) ?? []).join('\n'));
    return metrics.sum('apiserver_request_total', { resource, verb: /^(POST|PUT|PATCH|APPLY|DELETE)/ });
  }

  /** Installs CRDs, by default ours, and waits until their kinds are served. */
  async installCrds(crds = readManifests(repositoryPath('crds'))): Promise<void> {
    await Promise.all(crds.map((crd) => this.admin.apply(crd)));
    for (const crd of crds) {
      const kind = { apiVersion: `${crd.spec.group}/${crd.spec.versions[0].name}`, kind: crd.spec.names.kind };
      await eventually(() => this.admin.list(kind), { what: `${kind.kind} to be served`, timeout: 60_000 });
    }
  }

  /** The API server delays each create by 2 s during the first 5 s of a CRD's life. This waits that out. */
  async crdsSettled(): Promise<void> {
    const crds = await this.admin.list({ apiVersion: 'apiextensions.k8s.io/v1', kind: 'CustomResourceDefinition' });
    const since = crds.map((crd) => conditionsOf(crd).find(({ type }) => type === 'Established')!.lastTransitionTime);
    await eventually(() => since.every((time) => Date.now() - Date.parse(time) > 5000));
  }

  /** Installs the operator's ServiceAccount and roles as shipped. */
  async installRbac(): Promise<void> {
    await this.createNamespace(operatorServiceAccount.namespace);
    await this.admin.applyFiles(repositoryPath('config/default/rbac.yaml'));
    await this.untilAllowed(operatorServiceAccount, { verb: 'watch', resource: 'natsusers' });
  }

  /** Waits until a new binding has reached the authorizer. The group defaults to ours. */
  async untilAllowed(account: ServiceAccount, access: Record<string, string>): Promise<void> {
    const spec = {
      user: `system:serviceaccount:${account.namespace}:${account.name}`,
      resourceAttributes: { group: natsApiVersion.split('/')[0], ...access },
    };
    const review = () => this.admin.request('POST', '/apis/authorization.k8s.io/v1/subjectaccessreviews', { spec });
    await eventually(async () => (await review()).status.allowed, { what: `${spec.user} to get its role` });
  }

  /**
   * Installs the policy that adds our finalizer, for every namespace or only these, and waits until it acts. On a
   * Kubernetes without such policies it does nothing, as the chart does, and the operator adds the finalizer.
   */
  async installAdmissionPolicy(namespaces?: string[]): Promise<void> {
    if (!servesAdmissionPolicy) return;
    const objects = readManifests(repositoryPath('config/admission/policy.yaml'));
    if (namespaces) for (const object of objects) confine(object, namespaces);
    await this.admin.apply(objects);
    const metadata = { name: 'admission-probe', namespace: namespaces?.[0] ?? 'default' };
    const probe = { apiVersion: natsApiVersion, kind: 'NatsUser', metadata, spec: { accountRef: { name: 'none' } } };
    await eventually(async () => (await this.admin.create(probe, { dryRun: true })).metadata.finalizers?.length > 0, {
      what: 'the admission policy to add a finalizer',
    });
  }
}

/** Turns a policy or its binding into a copy that acts in some namespaces only. */
function confine(object: KubeObject, namespaces: string[]): void {
  const prefix = `${namespaces[0]}-`;
  object.metadata.name = prefix + object.metadata.name;
  if (!object.kind.endsWith('Binding')) return;
  object.spec.policyName = prefix + object.spec.policyName;
  const matchExpressions = [{ key: 'kubernetes.io/metadata.name', operator: 'In', values: namespaces }];
  object.spec.matchResources = { ...object.spec.matchResources, namespaceSelector: { matchExpressions } };
}

/** Writes a kubeconfig into a temporary directory and returns its path. */
export function writeKubeconfig({ url, ca, token }: Endpoint, namespace = 'default'): string {
  const name = 'testbed';
  const config = {
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [{ name, cluster: { server: url, 'certificate-authority-data': Buffer.from(ca).toString('base64') } }],
    users: [{ name, user: { token } }],
    contexts: [{ name, context: { cluster: name, user: name, namespace } }],
    'current-context': name,
  };
  const path = join(temporaryDirectory('kubeconfig'), 'kubeconfig');
  writeFileSync(path, JSON.stringify(config, null, 2), { mode: 0o600 });
  return path;
}
