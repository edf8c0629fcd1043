// Applies the output of `import` as people do.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseManifests, temporaryDirectory, type KubeObject, type Scenario } from '../../testbed/index.ts';

/** Returns our own objects among the manifests, with the namespace that they went to. */
export async function applyImported(t: Scenario, yaml: string): Promise<KubeObject[]> {
  const path = join(temporaryDirectory('import'), 'imported.yaml');
  writeFileSync(path, yaml);
  await t.cluster.kubectl(['apply', '-n', t.ns(), '-f', path]);
  return parseManifests(yaml)
    .filter(({ kind }) => kind !== 'Secret')
    .map((object) => ({ ...object, metadata: { ...object.metadata, namespace: t.ns() } }));
}
