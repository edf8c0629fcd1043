// What our schema's rules cost the API server: the floor on NatsUser, and on a copy that only has its types.
import { operatorServiceAccount } from '../test/testbed/cluster.ts';
import { natsApiVersion, readManifests } from '../test/testbed/objects.ts';
import { repositoryPath } from '../test/testbed/paths.ts';
import { measureFloor } from './floor.ts';
import { issueWaiting } from './issuing.ts';
import { Stack } from './stack.ts';
import { type Report, fixed, median, percent } from './table.ts';

const ROUNDS = 2;
const USERS = 1000;
/** As long as ours, so that objects have the same size. */
const PLAIN_GROUP = 'plain.example.test';
const STRUCTURE = ['type', 'default', 'x-kubernetes-int-or-string', 'x-kubernetes-preserve-unknown-fields'];

function withoutRules({ properties, items, additionalProperties, ...rest }: any): object {
  return {
    ...Object.fromEntries(STRUCTURE.map((key) => [key, rest[key]])),
    properties:
      properties && Object.fromEntries(Object.entries(properties).map(([name, field]) => [name, withoutRules(field)])),
    items: items && withoutRules(items),
    additionalProperties: additionalProperties && withoutRules(additionalProperties),
  };
}

async function installPlainCopy({ admin, cluster }: Stack): Promise<string> {
  const crd = readManifests(repositoryPath('crds')).find(({ spec }) => spec.names.kind === 'NatsUser')!;
  const [version] = crd.spec.versions;
  version.schema.openAPIV3Schema = withoutRules(version.schema.openAPIV3Schema);
  const metadata = { name: `natsusers.${PLAIN_GROUP}` };
  await cluster.installCrds([{ ...crd, metadata, spec: { ...crd.spec, group: PLAIN_GROUP } }]);
  const apiGroup = 'rbac.authorization.k8s.io';
  const common = { apiVersion: `${apiGroup}/v1`, metadata };
  const subjects = [{ kind: 'ServiceAccount', ...operatorServiceAccount }];
  await admin.apply([
    { ...common, kind: 'ClusterRole', rules: [{ apiGroups: [PLAIN_GROUP], resources: ['*'], verbs: ['patch'] }] },
    { ...common, kind: 'ClusterRoleBinding', roleRef: { apiGroup, kind: 'ClusterRole', ...metadata }, subjects },
  ]);
  await cluster.crdsSettled();
  return `${PLAIN_GROUP}/${version.name}`;
}

export async function schemaCost(report: Report): Promise<void> {
  await Stack.with({ policy: false }, async (stack) => {
    const { bodies } = await issueWaiting(stack, await stack.createUsers(1));
    await stack.operatorProcess.stop();
    const versions = [natsApiVersion, await installPlainCopy(stack)];
    const rates: number[][] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      for (const side of round % 2 ? [1, 0] : [0, 1]) {
        const users = Array.from({ length: USERS }, (_, index) => ({
          ...stack.member(`user-${round}-${side}-${index}`, 'other'),
          apiVersion: versions[side]!,
        }));
        rates[side]!.push((await measureFloor(stack, bodies, await stack.createAll(users))).perSecond);
      }
    }
    const [ours, plain] = rates.map(median) as [number, number];
    const result = `${percent(ours / plain)}: ${fixed(ours)}/s against ${fixed(plain)}/s`;
    report('The floor on our schema and on one with no rules', result);
  });
}
