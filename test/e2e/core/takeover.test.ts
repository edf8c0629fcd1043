// Taking over, in place, from a dump of a cluster that the Go operator ran. Its keys are throwaway ones.
import { describe, expect, test } from 'vitest';
import { decode } from '../../../src/jwt/token.ts';
import { NatsCluster, closed, eventually, readManifests, repositoryPath, sharedScenario } from '../../testbed/index.ts';
import type { KubeObject, Scenario } from '../../testbed/index.ts';
import { accountClaims, admitted, nextCreds, refused, userClaims } from './support.ts';

const state = readManifests(repositoryPath('test/fixtures/go-operator-state.yaml'));
const stored = (name: string, key: string) =>
  Buffer.from(
    state.find((object) => object.kind === 'Secret' && object.metadata.name === name)!.data[key],
    'base64',
  ).toString();
const OPERATOR = { kind: 'NatsOperator', name: 'root-operator' };
const APP_USERS = ['app-backend', 'app-jetstream-admin', 'browser'];
const user = (name: string) => ({ kind: 'NatsUser', name, namespace: 'app-namespace' });
const account = (name: string) => ({ kind: 'NatsAccount', name });

async function load(t: Scenario) {
  const uids = new Map<string, string>();
  for (const { metadata, status, ...rest } of state) {
    const { uid, name, namespace, finalizers, ownerReferences } = metadata;
    const owners = ownerReferences?.map((owner: any) => ({ ...owner, uid: uids.get(owner.uid) }));
    const made = await t.admin.create({
      ...rest,
      metadata: { name, namespace, finalizers, ownerReferences: owners },
    } as KubeObject);
    uids.set(uid!, made.metadata.uid!);
    if (status) await t.admin.patchStatus(made, status);
  }
}

describe('taking over from the Go operator', () => {
  const connections: Record<string, Awaited<ReturnType<NatsCluster['connect']>>> = {};
  const t = sharedScenario(
    { dedicated: true, start: false, namespaces: ['nats-cluster', 'app-namespace'] },
    async (t) => {
      await load(t);
      t.nats = await NatsCluster.start(stored('root-operator-server-config', 'auth.conf'));
      const pusher = await t.nats.connect(stored('root-operator-jwt', 'user.creds'));
      for (const name of ['app-account', 'streams']) pusher.publish('$SYS.REQ.CLAIMS.UPDATE', stored(name, 'key.jwt'));
      connections.pusher = pusher;
      for (const name of APP_USERS) {
        await admitted(t, stored(name, 'user.creds'));
        connections[name] = await t.nats.connect(stored(name, 'user.creds'));
      }
      await t.operatorProcess.start();
    },
  );
  const open = () => Object.keys(connections).filter((name) => !connections[name]!.isClosed());

  test('changes no key, JWT or credential but the rights of the system user, and drops no connection', async () => {
    for (const object of state.filter(({ kind }) => kind !== 'Secret')) await t.ready(object);
    const systemUser = { kind: 'NatsUser', name: 'root-operator-jwt' };
    const systemCreds = await nextCreds(t, systemUser, stored('root-operator-jwt', 'user.creds'));
    await t.operatorProcess.idle();
    for (const secret of state.filter(({ kind }) => kind === 'Secret')) {
      const { data, metadata } = await t.get(secret);
      if (secret.metadata.name === 'root-operator-jwt') expect(data['seed.nk']).toBe(secret.data['seed.nk']);
      else expect(data).toMatchObject(secret.data);
      // A restore with a stale owner would have an irreplaceable seed collected.
      expect(metadata.ownerReferences?.length ?? 0).toBe(secret.type === 'deinstapel.de/nats-user' ? 1 : 0);
    }
    expect((await t.get(user('browser'))).status!.jwt).toBeUndefined();
    expect((await t.get(systemUser)).status!.pendingRevocations).toBeUndefined();
    expect(await t.nats.admits(systemCreds)).toBe(true);
    // After a rollback, the Go operator could not read a duration that is text.
    expect((await t.get(systemUser)).spec.permissions.resp).toEqual({ max: 1, ttl: 5e9 });

    await t.patch(OPERATOR, { spec: { servers: { urls: t.nats.urls } } });
    await t.condition(OPERATOR, 'RestartRequired', { status: 'False' });
    await t.condition(account('streams'), 'Delivered');
    expect(await t.authConf('root-operator')).toBe(stored('root-operator-server-config', 'auth.conf'));
    for (const name of APP_USERS) expect(await t.creds(user(name))).toBe(stored(name, 'user.creds'));
    expect(open()).toEqual(['pusher', ...APP_USERS]);
  });

  test('deleting an old user revokes it, and a new one works', async () => {
    await t.delete(user('browser'));
    await closed(connections.browser!);
    expect(await t.nats.admits(stored('browser', 'key.jwt'))).toBe(false);
    const fresh = await t.apply(t.user('newcomer', { accountRef: { name: 'app-account' } }, 'app-namespace'));
    expect(await t.nats.admits(await t.creds(fresh))).toBe(true);
  });

  test('one edit moves an account to a signing key, and old JWTs of its users can still be revoked', async () => {
    const old = stored('app-backend', 'user.creds');
    await t.patch(account('app-account'), { spec: { keys: { signing: [{ name: 'primary' }] } } });
    const fresh = await nextCreds(t, user('app-backend'), old);
    expect((await accountClaims(t, account('app-account'))).nats.signing_keys).toEqual([userClaims(fresh).iss]);
    expect(await t.nats.admits(fresh)).toBe(true);
    expect(open()).toContain('app-backend');

    await t.delete(user('app-backend'));
    await refused(t, old);
    await t.patch(account('app-account'), { spec: { keys: { signing: [{ name: 'second' }] } } });
    await eventually(
      async () => !(await accountClaims(t, account('app-account'))).nats.signing_keys!.includes(userClaims(fresh).iss),
    );
    await t.ready(account('app-account'));
    expect(await t.nats.admits(old)).toBe(false);
  });

  test('strict signing waits until the operator and every account have moved to signing keys', async () => {
    const claims = async () => decode((await t.get(OPERATOR)).status!.jwt, 'operator').nats;
    await t.patch(OPERATOR, { spec: { strict_signing_key_usage: true } });
    await t.condition(OPERATOR, 'RestartRequired');
    expect((await claims()).strict_signing_key_usage).toBeUndefined();
    await t.nats.restart(await t.authConf('root-operator'));
    await eventually(async () => (await claims()).strict_signing_key_usage === true);
    await t.ready(OPERATOR);
    await t.nats.restart(await t.authConf('root-operator'));
    await t.condition(OPERATOR, 'RestartRequired', { status: 'False' });
    expect(await t.nats.admits(await t.creds(user('app-jetstream-admin')))).toBe(true);
    expect(await t.nats.admits(stored('app-jetstream-admin', 'user.creds'))).toBe(false);
  });
});
