// Everything that a tenant can put in the way of a key rotation, at once. The tests run in order.
import { describe, expect, test } from 'vitest';
import { decode } from '../../../src/jwt/token.ts';
import { eventually, type KubeObject, sharedScenario } from '../../testbed/index.ts';
import { ROOT, accountClaims, refused } from '../core/support.ts';
import { type Identity, fill, tenantOf } from './support.ts';

type Obstacle = (object: KubeObject) => Promise<unknown>;

describe('a tenant holds up no rotation of', () => {
  let tenant: Identity;
  const t = sharedScenario({ namespaces: ['main', 'team'], revokeAfter: '0s' }, async (t) => {
    await t.bootstrap({ spec: { allowedAccountNamespaces: [t.ns('team')] } });
    tenant = await tenantOf(t, 'team');
  });

  const OTHER = 'example.com/held';
  const edit = (spec: object) => (object: KubeObject) => tenant.patch(object, { spec });
  const deleteUnder = (finalizers: string[]) => async (object: KubeObject) => {
    await tenant.patch(object, { metadata: { finalizers } });
    await tenant.delete(object);
  };
  const ofAnyObject: Record<string, Obstacle> = {
    suspended: edit({ suspend: true }),
    invalid: edit({ ruleRef: { name: 'missing' } }),
    early: edit({ notBefore: '2100-01-01T00:00:00Z' }),
    expired: edit({ expiresAt: '2001-01-01T00:00:00Z' }),
    full: (object) => fill(tenant, object),
    stripped: deleteUnder([OTHER]),
    lingering: (object) => deleteUnder([...object.metadata.finalizers, OTHER])(object),
    immutable: (object) => tenant.patch(t.secretRef(object), { immutable: true }),
    'secret-lingering': async (object) => deleteUnder([OTHER])(await tenant.get(t.secretRef(object))),
    'secret-gone': (object) => edit({ suspend: true })(object).then(() => tenant.delete(t.secretRef(object))),
  };
  const ofUsers = { ...ofAnyObject, moved: edit({ accountRef: { name: 'nowhere' } }) };
  const ofAccounts: Record<string, Obstacle> = {
    ...ofAnyObject,
    moved: edit({ operatorRef: { name: 'nowhere' } }),
    greedy: edit({ limits: { disk_storage: '1000Ti' } }),
    pasted: async (object) => edit({ imports: (await accountClaims(t, object)).nats.imports })(object),
  };

  test("an account's key, with its users, their Secrets or importers", async () => {
    const offer = { subject: 'news', type: 'stream' };
    const allowedAccounts = Object.keys(ofAccounts).map((name) => ({ name, namespace: t.ns('team') }));
    const shared = await t.apply(t.account('app', { revokeAfter: '0s', exports: [{ ...offer, allowedAccounts }] }));
    const imports = [{ ...offer, accountRef: { name: 'app', namespace: t.ns() } }];
    const importers = Object.entries(ofAccounts).map(async ([name, putUp]) => {
      await putUp(await tenant.ready(await tenant.apply(t.account(name, { imports, revokeAfter: '24h' }, 'team'))));
    });
    const users = Object.entries(ofUsers).map(async ([name, putUp]) => {
      const user = await tenant.ready(await tenant.apply(t.user(`${name}-user`, { revokeAfter: '24h' }, 'team')));
      const creds = await tenant.creds(user);
      await putUp(user);
      return creds;
    });
    const [all] = await Promise.all([Promise.all(users), ...importers]);

    const oldKey = (await t.ready(shared)).status.signingKey;
    await t.patch(shared, { spec: { keys: { signing: [{ name: 'second' }] } } });
    await eventually(async () => expect((await accountClaims(t, shared)).nats.signing_keys).not.toContain(oldKey));
    for (const creds of all) await refused(t, creds);
  });

  test("the operator's key, with its accounts or their Secrets", async () => {
    expect(await tenant.list('NatsAccount')).toHaveLength(Object.keys(ofAccounts).length);
    const oldKey = (await t.get(ROOT)).status.signingKey;
    await t.patch(ROOT, { spec: { keys: { signing: [{ name: 'spare' }] } } });
    await eventually(async () =>
      expect(decode((await t.get(ROOT)).status.jwt, 'operator').nats.signing_keys).not.toContain(oldKey),
    );
  });
});
