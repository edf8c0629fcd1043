// A control plane, the operator and NATS for scripts that try logins: `make chat` and the benchmark.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Certificate } from '../../testbed/certificates.ts';
import { operatorServiceAccount } from '../../testbed/cluster.ts';
import { ControlPlane } from '../../testbed/control-plane.ts';
import { eventually } from '../../testbed/eventually.ts';
import { NatsCluster, type NatsClusterOptions } from '../../testbed/nats-cluster.ts';
import { type KubeObject, conditionsOf, label, natsApiVersion, summarize } from '../../testbed/objects.ts';
import { temporaryDirectory } from '../../testbed/process.ts';
import { ProductProcess, buildBundle } from '../../testbed/product.ts';

/** The flags that turn the HTTPS endpoints on, and a way to replace their certificate. */
export function httpsFlags(certificate: Certificate) {
  const directory = temporaryDirectory('login-tls');
  const [certFile, keyFile] = [join(directory, 'tls.crt'), join(directory, 'tls.key')];
  const write = ({ cert, key }: Certificate) => {
    writeFileSync(certFile, cert);
    writeFileSync(keyFile, key);
  };
  write(certificate);
  return { args: ['--listen', '127.0.0.1:0', '--tls-cert', certFile, '--tls-key', keyFile], write };
}

/** With the names that the examples use. */
export class LoginStack {
  readonly namespace = 'nats-cluster';
  readonly operator = 'root-operator';

  private constructor(
    readonly plane: ControlPlane,
    readonly nats: NatsCluster,
    readonly bundle: string,
  ) {}

  static async start(options: NatsClusterOptions = {}): Promise<LoginStack> {
    const [plane, bundle] = await Promise.all([ControlPlane.start(), buildBundle()]);
    const stack = new LoginStack(plane, await NatsCluster.reserve({ jetstream: false, ...options }), bundle);
    await plane.installCrds();
    await plane.installRbac();
    await plane.createNamespace(stack.namespace);
    const kubeconfig = await plane.serviceAccountKubeconfig(operatorServiceAccount);
    await new ProductProcess({ bundle, args: ['operator', '--kubeconfig', kubeconfig] }).start();
    await stack.#applyAndWait([stack.object('NatsOperator', stack.operator, { servers: { urls: stack.nats.urls } })]);
    await stack.nats.start(await stack.#authConf());
    return stack;
  }

  object(kind: string, name: string, spec: object): KubeObject {
    return { apiVersion: natsApiVersion, kind, metadata: { name, namespace: this.namespace }, spec };
  }

  async applySecret(name: string, stringData: Record<string, string>): Promise<void> {
    const metadata = { name, namespace: this.namespace };
    await this.plane.admin.apply({ apiVersion: 'v1', kind: 'Secret', metadata, stringData });
  }

  /** Applies accounts and providers, and reloads NATS for the sentinel. */
  async enable(objects: KubeObject[]): Promise<void> {
    await this.#applyAndWait(objects);
    await this.nats.server().reload(await this.#authConf());
  }

  startLoginServer(args: string[] = [], nodeArgs: string[] = []): Promise<ProductProcess> {
    const env = { KUBECONFIG: this.plane.kubeconfig, POD_NAMESPACE: this.namespace };
    return new ProductProcess({ bundle: this.bundle, args: ['login-server', ...args], env, nodeArgs }).start();
  }

  async #authConf(): Promise<string> {
    return (await this.plane.admin.secretData(`${this.operator}-server-config`, this.namespace))['auth.conf']!;
  }

  async #applyAndWait(objects: KubeObject[]): Promise<void> {
    for (const ref of await this.plane.admin.apply(objects)) {
      const check = async () => {
        const object = await this.plane.admin.get(ref);
        const ready = conditionsOf(object).some(({ type, status }) => type === 'Ready' && status === 'True');
        if (!ready) throw new Error(summarize(object));
      };
      await eventually(check, { what: `${label(ref)} to be Ready`, timeout: 90_000 });
    }
  }
}
