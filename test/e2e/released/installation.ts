// An installation with a past, in terms that the last release knows.
import { expect } from 'vitest';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { eventually, type Scenario } from '../../testbed/index.ts';

interface Installation {
  /** Creds files, by a name for each. */
  valid: Record<string, string>;
  revoked: Record<string, string>;
  /** The public key that its tombstone has. */
  deletedAccount: string;
}

export async function makeInstallation(t: Scenario): Promise<Installation> {
  const user = (name: string) => ({ kind: 'NatsUser', name });
  const account = (name: string) => ({ kind: 'NatsAccount', name });
  const exportedTo = (...names: string[]) => ({
    exports: [{ subject: 'orders.>', type: 'stream', allowedAccounts: names.map((name) => ({ name })) }],
  });
  const imports = [{ accountRef: { name: 'app' }, subject: 'orders.>', type: 'stream' }];

  await t.bootstrap({ jetstream: false, spec: { allowedAccountNamespaces: [t.ns('team')] } });
  const objects = await t.apply([
    t.secretManifest('own-seed', { 'seed.nk': KeyPair.generate('user').seed }),
    t.object('NatsUserRule', 'orders', { pubAllow: ['orders.>'] }),
    t.account('app', { scopes: [{ name: 'worker' }], ...exportedTo('billing', 'audit') }),
    t.account('billing', { imports }),
    t.account('audit', { imports }),
    t.account('tenant', {}, 'team'),
    t.account('doomed'),
    t.account('orphan', { deletionPolicy: 'Orphan' }),
    t.user('plain', { ruleRef: { name: 'orders' }, limits: { subs: -1, data: -1, payload: -1 } }),
    t.user('scoped', { scope: 'worker' }, 'team'),
    t.user('lasting', { ttl: '24h' }),
    t.user('adopted', { keys: { identitySecretRef: { name: 'own-seed' } } }),
    t.user('rotated'),
    t.user('edited', { revokeAfter: '1h' }),
    t.user('deleted'),
    t.user('tenant-user', { accountRef: { name: 'tenant', namespace: t.ns('team') } }, 'team'),
    ...['billing', 'audit'].map((name) => t.user(`${name}-user`, { accountRef: { name } })),
  ]);
  await t.ready(await t.apply(t.user('keyed', { publicKey: KeyPair.generate('user').publicKey })));
  const first: Record<string, string> = { 'root-jwt': await t.creds('root-jwt') };
  for (const object of objects.filter(({ kind }) => kind === 'NatsUser'))
    first[object.metadata.name.replace(/-user$/, '')] = await t.creds(object);

  await t.patch(user('rotated'), { metadata: { annotations: { 'nats.deinstapel.de/rotate': '1' } } });
  await t.patch(user('edited'), { spec: { permissions: { pub: { allow: ['orders.>'] } } } });
  await t.patch(account('app'), { spec: exportedTo('billing') });
  await t.ready(account('orphan'));
  const deletedAccount = (await t.ready(account('doomed'))).status.publicKey;
  for (const ref of [user('deleted'), account('doomed'), account('orphan')]) {
    await t.delete(ref);
    await t.gone(ref);
  }

  const { rotated, deleted, edited, ...unchanged } = first;
  const revoked = { 'rotated, replaced': rotated!, deleted: deleted! };
  await eventually(async () => {
    for (const creds of Object.values(revoked)) expect(await t.nats.admits(creds)).toBe(false);
    expect(t.nats.server().storedJwt(deletedAccount)).toBeNull();
  });
  await t.ready(account('app'));
  const replaced = { rotated: await t.creds('rotated'), edited: await t.creds('edited'), 'edited, replaced': edited! };
  return { valid: { ...unchanged, ...replaced }, revoked, deletedAccount };
}
