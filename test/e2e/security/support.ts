// Identities with no more rights than the security model gives them.
import { formatCreds } from '../../../src/jwt/creds.ts';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { encode } from '../../../src/jwt/token.ts';
import { Cluster, eventually, type KubeObject, repositoryPath, type Scenario } from '../../testbed/index.ts';
import { Workspace } from '../../testbed/workspace.ts';
import { now } from '../core/support.ts';

export const FORBIDDEN = /: 403 .* is forbidden/;

/** Like a scenario, it applies, reads and waits, but through the API server's authorizer. */
export class Identity extends Workspace {
  constructor(
    readonly cluster: Cluster,
    namespace: string,
  ) {
    super([namespace], false);
  }
}

/** A ServiceAccount with a ClusterRole of Kubernetes or of ours, bound in one namespace. */
export async function withRole(t: Scenario, role: string, namespace: string, access: Record<string, string>) {
  const metadata = { name: role, namespace: t.ns(namespace) };
  const apiGroup = 'rbac.authorization.k8s.io';
  await t.admin.applyFiles(repositoryPath('config/default/shared-roles.yaml'));
  await t.admin.apply([
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata },
    {
      ...{ apiVersion: `${apiGroup}/v1`, kind: 'RoleBinding', metadata },
      ...{
        roleRef: { apiGroup, kind: 'ClusterRole', name: role },
        subjects: [{ kind: 'ServiceAccount', ...metadata }],
      },
    },
  ]);
  for (const [verb, resource] of Object.entries(access))
    await t.cluster.untilAllowed(metadata, { verb, resource, namespace: metadata.namespace });
  const token = await t.cluster.serviceAccountToken(metadata);
  return new Identity(new Cluster({ ...t.cluster.address, token }), metadata.namespace);
}

export const tenantOf = (t: Scenario, namespace: string): Promise<Identity> =>
  withRole(t, 'edit', namespace, { create: 'natsusers', get: 'natsusers' });

/** Pads an object to within 100 bytes of what etcd stores, and makes it invalid, which its status has no room to say. */
export async function fill(as: Workspace, object: KubeObject): Promise<void> {
  const reference = object.kind === 'NatsUser' ? 'accountRef' : 'operatorRef';
  const ruleRef = { name: 'missing' };
  const { metadata, ...rest } = await as.get(object);
  // The API server drops the managed fields of an object that does not fit with them.
  let room = 1.5 * 2 ** 20 - JSON.stringify({ ...rest, metadata: { ...metadata, managedFields: undefined } }).length;
  await eventually(() =>
    as.patch(object, { spec: { ruleRef, [reference]: { fieldPath: 'x'.repeat((room -= 100)) } } }),
  );
}

/** The creds of a new user that the holder of a seed signs by hand. */
export function signedBy(seed: string, account: string, claims: object = { subs: -1, payload: -1 }): string {
  const [signer, key] = [KeyPair.fromSeed(seed), KeyPair.generate('user')];
  const issuer_account = signer.publicKey === account ? undefined : account;
  const nats = { type: 'user' as const, issuer_account, ...claims };
  return formatCreds(encode({ sub: key.publicKey, iat: now(), nats }, signer), key.seed);
}

export const seedsIn = (data: object): string[] => [...new Set(JSON.stringify(data).match(/S[OAUX][A-Z2-7]{56}/g))];
