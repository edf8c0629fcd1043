// The operators, accounts, users and providers of a namespace or the cluster, with the objects elsewhere that they
// belong to.
import type { NatsAccount } from '../../api/account.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { ACCOUNT, IDENTITY_PROVIDER, OPERATOR, USER } from '../../api/kinds.ts';
import { type ObjectName, type Stored, referenceFrom } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { type CommonStatus, findCondition } from '../../api/status.ts';
import { parseTime } from '../../api/units.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { isExternal } from '../../issuance/views/external-account.ts';
import { hasAccountServer } from '../../issuance/views/operator-view.ts';
import type { Resource } from '../../kube/resources.ts';
import { type Cluster, UnknownKind } from '../cluster.ts';
import { CommandError } from '../failure.ts';
import { operatorNameFor } from './chain.ts';
import { readinessOf } from './readiness.ts';

export interface TreeNode extends ObjectName {
  kind: string;
  /** Null for an object that is only referred to: `reason` is then `NotVisible` or `NotFound`. */
  ready: boolean | null;
  reason: string;
  message: string;
  publicKey?: string;
  /** Confirmed and answering servers, as `2/3`. */
  delivered?: string;
  expiresAt?: string;
  renewAt?: string;
  /** Conditions besides Ready that need attention. */
  notices: string[];
  children: TreeNode[];
}

type Issued = Stored<unknown, NatsAccount['status'] | NatsUser['status'] | NatsOperator['status']>;

const NOTABLE = { Connected: 'False', RestartRequired: 'True', Rotating: 'True', NearSizeLimit: 'True' };

function noticesOf(status: CommonStatus): string[] {
  return Object.entries(NOTABLE).flatMap(([type, notable]) => {
    const condition = findCondition(status, type);
    return condition?.status === notable ? [`${condition.reason}: ${condition.message}`] : [];
  });
}

/** Everything stays Ready without an account server, so nothing else would tell. */
function undelivered(operator: NatsOperator): string[] {
  if (hasAccountServer(operator) || !operator.status.publicKey) return [];
  return ['NoReport: No account server reports, so edits and revocations may not reach NATS. Set spec.servers.'];
}

function nodeOf({ kind }: Resource, object: Issued): TreeNode {
  const { namespace, name } = object.metadata;
  const {
    external,
    publicKey = external?.publicKey,
    delivery,
    expiresAt,
    renewAt,
  } = object.status as NatsAccount['status'];
  return {
    kind,
    namespace,
    name,
    ...readinessOf(object),
    publicKey,
    delivered: delivery?.summary,
    expiresAt,
    renewAt,
    notices: [...noticesOf(object.status), ...(kind === OPERATOR.kind ? undelivered(object as NatsOperator) : [])],
    children: [],
  };
}

export async function readOverview(cluster: Cluster, namespace: string | undefined): Promise<TreeNode[]> {
  const [operators, accounts, users, providers] = await Promise.all([
    cluster.peekList<NatsOperator>(OPERATOR, namespace),
    cluster.peekList<NatsAccount>(ACCOUNT, namespace),
    cluster.peekList<NatsUser>(USER, namespace),
    // A cluster that still has the Go operator's CRDs does not know this kind.
    cluster.peekList<NatsIdentityProvider>(IDENTITY_PROVIDER, namespace).catch((error: unknown) => {
      if (error instanceof UnknownKind) return undefined;
      throw error;
    }),
  ]);
  if (!operators && !accounts && !users && !providers) {
    throw new CommandError(`you may not list ${[...cluster.unseen].join(', ')}; name a namespace of yours with -n`);
  }
  const roots: TreeNode[] = [];
  const nodes = new Map<string, TreeNode>();
  const parentOf = (resource: Resource, object: Issued): [Resource, ObjectName] | undefined => {
    if (resource === ACCOUNT && !isExternal(object as NatsAccount))
      return [OPERATOR, operatorNameFor(object as NatsAccount)];
    if (resource === USER || resource === IDENTITY_PROVIDER)
      return [ACCOUNT, referenceFrom(object.metadata, (object as NatsUser | NatsIdentityProvider).spec.accountRef)];
    return undefined;
  };
  const place = async (resource: Resource, name: ObjectName, listed?: Issued): Promise<TreeNode> => {
    const key = `${resource.kind} ${keyOf(name)}`;
    const known = nodes.get(key);
    if (known) return known;
    const object = listed ?? (await cluster.peek<Issued>(resource, name));
    const [reason, message] = cluster.isHidden(resource, name)
      ? ['NotVisible', 'You may not read it']
      : ['NotFound', 'It does not exist'];
    const absent = { kind: resource.kind, namespace: name.namespace, name: name.name, ready: null, reason, message };
    const node = object ? nodeOf(resource, object) : { ...absent, notices: [], children: [] };
    nodes.set(key, node);
    const parent = object && parentOf(resource, object);
    (parent ? (await place(...parent)).children : roots).push(node);
    return node;
  };
  for (const object of operators ?? []) await place(OPERATOR, object.metadata, object);
  for (const object of accounts ?? []) await place(ACCOUNT, object.metadata, object);
  for (const object of users ?? []) await place(USER, object.metadata, object);
  for (const object of providers ?? []) await place(IDENTITY_PROVIDER, object.metadata, object);
  return roots;
}

export const expiresBy = ({ expiresAt }: TreeNode, time: number): boolean => (parseTime(expiresAt) ?? Infinity) <= time;

/** The nodes that pass, and those on the way to them. */
export function narrow(nodes: TreeNode[], passes: (node: TreeNode) => boolean): TreeNode[] {
  return nodes
    .map((node) => ({ ...node, children: narrow(node.children, passes) }))
    .filter((node) => node.children.length > 0 || passes(node));
}
