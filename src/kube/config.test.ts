import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { type ConfigOptions, loadClusterConfig } from './config.ts';

const home = mkdtempSync(join(tmpdir(), 'kube-config-'));
afterAll(() => rmSync(home, { recursive: true }));

function file(name: string, content: string) {
  const path = join(home, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
  return path;
}

function kubeconfig(name: string, port: number, context = 'main', user: object = { token: name }) {
  const config = {
    clusters: [{ name: context, cluster: { server: `https://127.0.0.1:${port}` } }],
    users: [{ name: context, user }],
    contexts: [{ name: context, context: { cluster: context, user: context, namespace: `ns-${port}` } }],
    'current-context': context,
  };
  return file(name, JSON.stringify(config));
}

const first = kubeconfig('first', 1);
const second = kubeconfig('second', 2);
const other = kubeconfig('other', 3, 'other');
kubeconfig('.kube/config', 4);
file('pod/ca.crt', 'ca');
file('pod/namespace', 'ns-pod\n');
const serviceAccountDirectory = dirname(file('pod/token', 'one\n'));
const pod = { KUBERNETES_SERVICE_HOST: '::1', KUBERNETES_SERVICE_PORT: '5' };
const load = (options: ConfigOptions) =>
  loadClusterConfig({ serviceAccountDirectory, ...options, env: { HOME: home, ...options.env } });

it.each<[string, ConfigOptions, string]>([
  ['the flag before the variable', { kubeconfig: first, env: { KUBECONFIG: second } }, 'ns-1'],
  ['the variable before the pod', { env: { KUBECONFIG: second, ...pod } }, 'ns-2'],
  ['the first file that exists', { env: { KUBECONFIG: [`${first}.gone`, second, first].join(delimiter) } }, 'ns-2'],
  ['a context from a later file', { context: 'other', env: { KUBECONFIG: first + delimiter + other } }, 'ns-3'],
  ['the pod before the home directory', { env: pod }, 'ns-pod'],
  ['the home directory last', {}, 'ns-4'],
])('takes %s', async (_, options, namespace) => {
  expect((await load(options)).namespace).toBe(namespace);
});

it.each<[ConfigOptions, RegExp]>([
  [{ env: { HOME: serviceAccountDirectory } }, /no cluster to talk to: pass --kubeconfig/],
  [{ kubeconfig: `${first}.gone` }, /--kubeconfig names .* does not exist/],
  [{ kubeconfig: first, context: 'typo' }, /no context "typo".*it has: main/],
  [{ kubeconfig: file('empty', '') }, /no current-context/],
  [{ kubeconfig: file('broken', 'token: hunter2\n  x: [') }, /^cannot read the kubeconfig (?!.*hunter2).*line 2$/s],
  [{ env: pod, serviceAccountDirectory: home }, /token is missing: set automountServiceAccountToken/],
])('says what is wrong with %j', async (options, message) => {
  await expect(load(options)).rejects.toThrow(message);
});

it('reads a rotated token, in a pod and from a tokenFile', async () => {
  const inPod = await load({ env: pod });
  const fromFile = await load({ kubeconfig: kubeconfig('with-file', 6, 'main', { tokenFile: 'pod/token' }) });
  expect(inPod.server).toBe('https://[::1]:5');
  for (const token of ['two', 'three']) {
    file('pod/token', `${token}\n`);
    for (const config of [inPod, fromFile]) {
      expect((await config.credentials()).headers).toEqual({ Authorization: `Bearer ${token}` });
    }
  }
});
