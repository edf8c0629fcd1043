// The manifests under config/, which are the chart rendered with the values below.
import { load } from 'js-yaml';
import { run } from '../../test/testbed/process.ts';
import { program } from '../../test/testbed/programs.ts';

const NAME = 'nats-jwt-operator';

const VALUES = {
  image: { repository: 'controller', tag: 'latest' },
  serviceAccount: { name: NAME },
  crds: { enabled: false },
  admissionPolicy: { enabled: true },
  serviceMonitor: { enabled: true },
  alerts: { enabled: true },
};

const FILE_OF_TEMPLATE: Record<string, string> = {
  'rbac.yaml': 'config/default/rbac.yaml',
  'shared-roles.yaml': 'config/default/shared-roles.yaml',
  'operator.yaml': 'config/default/operator.yaml',
  'admission-policy.yaml': 'config/admission/policy.yaml',
  'monitoring.yaml': 'config/prometheus/monitoring.yaml',
};

interface Manifest {
  kind: string;
  metadata: { labels: Record<string, string> };
  spec?: object;
}

/** The objects of each file. */
export async function kustomizeManifests(chart: string): Promise<Map<string, Manifest[]>> {
  const args = ['template', NAME, chart, `--namespace=${NAME}-system`, '--values=-'];
  const { stdout } = await run(await program('helm'), args, { input: JSON.stringify(VALUES) });
  const files = new Map<string, Manifest[]>();
  for (const document of stdout.split(/^---\n# Source: /m).slice(1)) {
    const [source = '', ...lines] = document.split('\n');
    const file = FILE_OF_TEMPLATE[source.replace(`${NAME}/templates/`, '')];
    if (!file) throw new Error(`Add ${source} to FILE_OF_TEMPLATE in scripts/manifests/kustomize.ts.`);
    files.set(file, [...(files.get(file) ?? []), withoutHelm(load(lines.join('\n')) as Manifest)]);
  }
  return files;
}

function withoutHelm(manifest: Manifest): Manifest {
  delete manifest.metadata.labels['helm.sh/chart'];
  delete manifest.metadata.labels['app.kubernetes.io/managed-by'];
  if (manifest.kind !== 'Deployment') return manifest;
  // A selector cannot change, and the Go operator's kustomization has this one.
  const selector = { matchLabels: { 'control-plane': 'controller-manager' } };
  return { ...manifest, spec: { ...manifest.spec, selector } };
}
