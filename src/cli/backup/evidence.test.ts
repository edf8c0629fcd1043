// From a snapshot of issued objects to a plan, with no server to ask.
import { expect, test, vi } from 'vitest';
import { ACCOUNT, IDENTITY_PROVIDER, KINDS, OPERATOR } from '../../api/kinds.ts';
import { API_VERSION } from '../../api/names.ts';
import type { OperatorStatus } from '../../api/operator.ts';
import { type Tombstone, tombstoneData, tombstoneName } from '../../api/tombstone.ts';
import { signTombstone } from '../../issuance/revocation/tombstone.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { decode } from '../../jwt/token.ts';
import { MemoryCluster } from '../../memory-cluster/memory-cluster.ts';
import { gatherEvidence } from './evidence.ts';
import { planRestore } from './plan.ts';
import { askServers } from './servers.ts';
import { Contents, type Snapshot } from './snapshot.ts';

vi.mock('./servers.ts');

const named = (name: string, namespace = 'main') => ({ namespace, name });
const empty = new Contents({ createdAt: '', namespaces: {}, objects: [], secrets: [], tombstones: [] });
const stranger = KeyPair.generate('operator');

function installation() {
  const cluster = new MemoryCluster();
  cluster.apply(OPERATOR, named('root'), {});
  for (const name of ['shop', 'gone'])
    cluster.apply(ACCOUNT, named(name), {
      operatorRef: { name: 'root' },
      limits: { conn: -1 },
      scopes: [{ name: 'm' }],
    });
  for (const name of ['pods', 'others']) {
    const spec = { accountRef: { name: 'shop' }, serviceAccounts: { audiences: ['nats'] }, grants: [{ scope: 'm' }] };
    cluster.apply(IDENTITY_PROVIDER, named(name), spec);
  }
  cluster.settle();
  cluster.delete(ACCOUNT, named('gone'));
  cluster.settle();
  const { world } = cluster;
  const objects = KINDS.flatMap((kind) =>
    world
      .objectsOf(kind)
      .list()
      .map((object) => ({ ...object, apiVersion: API_VERSION, kind: kind.kind })),
  );
  const parts = { objects, secrets: world.secrets.list(), tombstones: world.configMaps.list() };
  const snapshot = structuredClone({ ...empty.snapshot, ...parts }) as Snapshot;
  const shopJwt = () => world.account(named('shop'))!.status.jwt!;

  /** The servers hold what the cluster holds by then. */
  const restore = async ({ revive = [] as string[], allAnswered = true, optional = false } = {}) => {
    const held = world.objectsOf(ACCOUNT).list() as unknown as { status: { publicKey: string; jwt: string } }[];
    const accounts = new Map(held.map(({ status }) => [status.publicKey, { jwts: [status.jwt], present: true }]));
    vi.mocked(askServers).mockResolvedValue({ operatorJwts: [], accounts, allAnswered });
    const backup = new Contents(snapshot);
    const evidence = await gatherEvidence(backup, empty, { urls: [], tls: undefined, optional });
    const plan = planRestore(
      backup,
      empty,
      evidence,
      { revive: new Set(revive), reviveUncertain: false },
      Date.now() / 1000,
    );
    return { ...plan, step: (name: string) => plan.objects.find((step) => step.name === name)! };
  };
  const forged = (operator: string) => {
    const last = decode(shopJwt(), 'account');
    return signTombstone({
      operator: named(operator),
      signer: stranger,
      last,
      object: 'a/b',
      purge: true,
      now: last.iat + 99,
    });
  };
  const plant = (namespace: string, tombstone: Tombstone) => {
    const metadata = { ...named(tombstoneName(tombstone.account), namespace), uid: '', resourceVersion: '' };
    snapshot.tombstones.push({ metadata, data: tombstoneData(tombstone) });
  };
  return { cluster, snapshot, shopJwt, restore, forged, plant };
}

test.each([
  ['tenant', 'absent', false],
  ['main', 'root', false],
  ['main', 'root', true],
])(
  'a record in %s that operator %s did not sign changes nothing (copied JWT: %s)',
  async (namespace, operator, copied) => {
    const { shopJwt, restore, forged, plant } = installation();
    plant(namespace, { ...forged(operator), ...(copied && { jwt: shopJwt() }) });
    const { step, tombstones } = await restore();
    expect(step('shop')).toMatchObject({ action: 'create', wanted: { status: { jwt: shopJwt() } } });
    expect(tombstones.map(({ action }) => action)).toEqual(['create', 'keep']);
  },
);

test("another operator's account and record with the same key change nothing", async () => {
  const { snapshot, shopJwt, restore, forged, plant } = installation();
  const tombstone = forged('own');
  const object = (kind: string, name: string, spec: object, status: object) => {
    const metadata = { ...named(name, 'tenant'), uid: name, resourceVersion: '1' };
    return { apiVersion: API_VERSION, kind, metadata, spec, status };
  };
  snapshot.objects.push(
    object('NatsOperator', 'own', {}, { publicKey: stranger.publicKey }),
    object(
      'NatsAccount',
      'twin',
      { operatorRef: { name: 'own' } },
      { publicKey: tombstone.account, jwt: tombstone.jwt },
    ),
  );
  plant('tenant', tombstone);
  const { step } = await restore();
  expect(step('shop')).toMatchObject({ action: 'create', wanted: { status: { jwt: shopJwt() } } });
});

test('a provider that was deleted since is held back, and works again if it is revived', async () => {
  const { cluster, restore } = installation();
  cluster.delete(IDENTITY_PROVIDER, named('pods'));
  cluster.settle();
  const { step } = await restore();
  expect([step('pods').action, step('pods').certain, step('others').action]).toEqual(['hold', true, 'create']);

  const { objects, secrets } = await restore({ revive: ['NatsIdentityProvider main/pods'] });
  const restored = new MemoryCluster();
  for (const { wanted } of secrets) restored.world.secrets.set(wanted);
  for (const { kind, wanted } of objects)
    restored.world.objectsOf(KINDS.find((each) => each.kind === kind)!).set(wanted);
  restored.settle();
  expect(restored.planOf(IDENTITY_PROVIDER, named('pods'))?.verdict?.reason).toBe('Valid');
});

test('a server that is away stops the restore, unless it is told to go on', async () => {
  const { cluster, restore } = installation();
  cluster.delete(IDENTITY_PROVIDER, named('pods'));
  cluster.settle();
  await expect(restore({ allAnswered: false })).rejects.toThrow(/seem to be away.*--without-servers/s);
  expect((await restore({ allAnswered: false, optional: true })).step('pods').action).toBe('hold');
});

test("the servers' versions are restored, and the connection to them is not", async () => {
  const { snapshot, restore } = installation();
  const servers = [{ name: 'old', version: '2.10.29', operatorJwtId: '', trustedKeys: [] }];
  const status: OperatorStatus = snapshot.objects.find(({ kind }) => kind === 'NatsOperator')!.status;
  status.accountServer = { connected: true, servers };
  expect((await restore()).step('root').wanted.status).toMatchObject({ accountServer: { connected: false, servers } });
});
