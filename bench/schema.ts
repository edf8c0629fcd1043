// What our schema's rules cost the API server: the floor on NatsUser, and on a copy that only has its types.
import { operatorServiceAccount } from '../test/testbed/cluster.ts';
import { natsApiVersion, readManifests } from '../test/testbed/objects.ts';
import { repositoryPath } from '../test/testbed/paths.ts';
import { floorSide, sampleBodies } from './floor.ts';
import { Stack } from './stack.ts';
import { type Report, fixed, percent } from './table.ts';
import { type Side, inTurns } from './turns.ts';

const USERS = 2000;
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

async function floorOn(stack: Stack, apiVersion: string): Promise<Side> {
  const bodies = await sampleBodies(stack);
  const users = Array.from({ length: USERS }, (_, index) => ({
    ...stack.member(`user-${index}`, 'other'),
    apiVersion,
  }));
  return floorSide(stack, bodies, await stack.createAll(users));
}

export async function schemaCost(report: Report): Promise<void> {
  const [{ perSecond: ours }, { perSecond: plain }] = await Stack.with({ policy: false }, (stack) =>
    Stack.with({ policy: false }, async (other) =>
      inTurns(await floorOn(stack, natsApiVersion), await floorOn(other, await installPlainCopy(other))),
    ),
  );
  const result = `${percent(ours / plain)}: ${fixed(ours)}/s against ${fixed(plain)}/s`;
  report('The floor on our schema and on one with no rules', result);
}
