// What a tenant tries with nothing but the `edit` role in the namespace `team`, and does not get.
import { describe, expect, test } from 'vitest';
import { formatCreds } from '../../../src/jwt/creds.ts';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { encode } from '../../../src/jwt/token.ts';
import { canPublish, closed, eventually, type KubeObject, sharedScenario } from '../../testbed/index.ts';
import { accountClaims, now, refused, userClaims } from '../core/support.ts';
import { connectTo, flows } from '../model/support.ts';
import { FORBIDDEN, type Identity, tenantOf } from './support.ts';

describe('a tenant', () => {
  let tenant: Identity;
  let app: KubeObject;
  const t = sharedScenario({ namespaces: ['main', 'team', 'other'], revokeAfter: '0s' }, async (t) => {
    await t.bootstrap({ jetstream: false, spec: { allowedAccountNamespaces: [t.ns('team'), t.ns('other')] } });
    app = await t.ready(await t.apply(t.account('app', { leafBundles: [{ name: 'site' }] })));
    tenant = await tenantOf(t, 'team');
  });
  const account = (name: string, spec = {}) => t.account(name, spec, 'team');
  const user = (name: string, spec = {}) => t.user(name, spec, 'team');
  const own = (name: string) => ({ accountRef: { name, namespace: t.ns('team') } });
  const refusal = (object: KubeObject, reason: string) =>
    tenant.condition(object, 'Ready', { status: 'False', reason });
  const remove = (object: KubeObject) => tenant.delete(object).then(() => tenant.gone(object));

  test('writes no NatsOperator, provider or status, and nothing outside its namespace', async () => {
    const login = { accountRef: { name: 'app' }, serviceAccounts: { audiences: ['x'] }, grants: [{ scope: 's' }] };
    for (const object of [
      t.operator('mine', {}, 'team'),
      t.object('NatsIdentityProvider', 'mine', login, 'team'),
      t.user('far', {}, 'other'),
    ])
      await expect(tenant.admin.create(object), object.kind).rejects.toThrow(FORBIDDEN);
    for (const ref of [t.secretRef('root'), t.secretRef('root-jwt'), t.secretRef('app'), app])
      await expect(tenant.get(ref)).rejects.toThrow(FORBIDDEN);
    const labels = { metadata: { labels: { granted: 'yes' } } };
    await expect(tenant.admin.patch({ kind: 'Namespace', name: t.ns('team') }, labels)).rejects.toThrow(FORBIDDEN);

    const status = { observedGeneration: 99 };
    const rules = ['NatsUserRule', 'NatsAccountRule'].map((kind) => t.object(kind, 'rule', {}, 'team'));
    for (const object of [user('writer'), account('written'), ...rules]) {
      expect((await tenant.admin.create({ ...object, status })).status).not.toMatchObject(status);
      expect((await tenant.patch(object, { status })).status).not.toMatchObject(status);
      await expect(tenant.admin.patchStatus(object, status), object.kind).rejects.toThrow(FORBIDDEN);
    }
  });

  test("sets none of the operator's tags", async () => {
    for (const [index, tag] of [`k8s-namespace:${t.ns('other')}`, 'K8S-Name:boss', 'k8s-external'].entries()) {
      const tagged = await tenant.apply(user(`tagged-${index}`, { tags: [tag] }));
      await refusal(tagged, 'InvalidSpec');
      expect(await tenant.find(t.secretRef(tagged))).toBeNull();
    }
  });

  test('names no Secret of another namespace, in any field', async () => {
    const external = (spec: object) => t.object('NatsAccount', 'far', { external: { maxTtl: '1h', ...spec } }, 'team');
    const naming = (secretRef: object) => [
      user('far', { keys: { identitySecretRef: secretRef } }),
      account('far', { keys: { identitySecretRef: secretRef } }),
      account('far', { keys: { signing: [{ name: 'key', secretRef }] } }),
      account('far', { scopes: [{ name: 'scope', secretRef }] }),
      external({ tlsSecretRef: secretRef }),
    ];
    const create = (object: KubeObject) => tenant.admin.create(object, { dryRun: true });
    for (const object of naming({ name: 'app' })) await create(object);
    for (const object of naming({ name: 'app', namespace: t.ns() }))
      await expect(create(object)).rejects.toThrow(/unknown field .*namespace/);
    const name = `../../${t.ns()}/secrets/app`;
    const written = [
      user('far', { secretName: name }),
      account('far', { scopes: [{ name: 's', seedSecretName: name }] }),
    ];
    for (const object of [...naming({ name }), ...written]) await expect(create(object)).rejects.toThrow(': 422 ');
  });

  test('has no Secret changed or deleted that the operator does not own', async () => {
    const foreign = await t.apply(t.secretManifest('foreign', { password: 'theirs' }, 'team'));
    for (const object of await tenant.apply([
      user('by-name', { secretName: 'foreign', secretTemplate: { labels: { taken: 'yes' } } }),
      account('by-scope', { scopes: [{ name: 'scope', seedSecretName: 'foreign' }] }),
      account('foreign', { deletionPolicy: 'Purge' }),
    ])) {
      await refusal(object, 'SecretNotOurs');
      await remove(object);
    }
    await t.operatorProcess.idle();
    expect(await t.get(foreign)).toEqual(foreign);
  });

  test("has a neighbour's key neither signed, revoked nor traced to its holder", async () => {
    const neighbour = await t.apply(t.user('neighbour', {}, 'other'));
    const creds = await t.creds(neighbour);
    const { sub: publicKey, iss: signingKey } = userClaims(creds);
    const connection = await t.nats.connect(creds);

    const claimant = await tenant.apply(user('claimant', { publicKey }));
    const { message } = await refusal(claimant, 'KeyClaimed');
    expect(message).not.toMatch(new RegExp(`neighbour|${t.ns('other')}`));
    expect(await tenant.find(t.secretRef(claimant))).toBeNull();
    const revoking = await tenant.apply(
      account('revoking', { signing_keys: [signingKey], revocations: { [publicKey]: now() }, deletionPolicy: 'Purge' }),
    );
    await tenant.ready(revoking);
    for (const object of [claimant, revoking]) await remove(object);

    await t.operatorProcess.idle();
    expect((await t.ready(app)).status.jwt).toBe(app.status.jwt);
    expect([await t.creds(neighbour), await canPublish(connection, 'alive')]).toEqual([creds, true]);
  });

  test('reaches no account of ours through an external account that names its key', async () => {
    const key = KeyPair.generate('user');
    await t.apply(t.secretManifest('resident-seed', { 'seed.nk': key.seed }));
    const resident = await t.apply(t.user('resident', { keys: { identitySecretRef: { name: 'resident-seed' } } }));
    const connection = await t.nats.connect(await t.creds(resident));
    await tenant.apply(t.secretManifest('given', { 'seed.nk': KeyPair.generate('account').seed }, 'team'));

    for (const name of ['app', 'root-system']) {
      const ours = await t.ready({ kind: 'NatsAccount', name });
      const spec = {
        publicKey: ours.status.publicKey,
        keys: { signing: [{ name: 'given', secretRef: { name: 'given' } }] },
        external: { maxTtl: '1h' },
        allowUsersInOwnNamespace: true,
      };
      const objects = await tenant.apply([
        user(`${name}-guest`, own(name)),
        user(`${name}-double`, { ...own(name), publicKey: key.publicKey }),
        t.object('NatsAccount', name, spec, 'team'),
      ]);
      expect(await t.nats.admits(await tenant.creds(objects[0]))).toBe(false);
      const { 'key.jwt': jwt } = await tenant.secret(await tenant.ready(objects[1]));
      expect(await t.nats.admits(formatCreds(jwt!, key.seed))).toBe(false);
      for (const object of objects) await remove(object);
      await t.operatorProcess.idle();
      expect(t.nats.server().storedJwt(ours.status.publicKey)).toBe(ours.status.jwt);
    }
    expect(await canPublish(connection, 'alive')).toBe(true);
  });

  test("imports no private export with no token, its own token or another importer's", async () => {
    const offer = { subject: 'secret', type: 'stream' };
    const [vault, granted] = await t.apply([
      t.account('vault', { exports: [{ ...offer, allowedAccounts: [{ name: 'granted' }] }] }),
      t.account('granted', { imports: [{ ...offer, accountRef: { name: 'vault' } }] }),
    ]);
    const [from, to] = [await connectTo(t, 'vault'), await connectTo(t, 'granted')];
    await eventually(() => flows(from, 'secret', to));
    const exporter = (await t.get(vault)).status.publicKey;

    // Its name is that of the granted account, in another namespace.
    const thief = await tenant.ready(await tenant.apply(account('granted')));
    const listener = await t.nats.connect(await tenant.creds(await tenant.apply(user('listener', own('granted')))));
    const nats = { type: 'activation' as const, subject: 'secret', kind: 'stream' as const, issuer_account: exporter };
    const signer = KeyPair.fromSeed((await tenant.secret(thief))['seed.nk']!);
    const forged = encode({ sub: thief.status.publicKey, iat: now(), nats }, signer);
    const copied = (await accountClaims(t, granted)).nats.imports![0]!.token;
    for (const source of [
      { accountRef: { name: 'vault', namespace: t.ns() } },
      ...[undefined, forged, copied].map((token) => ({ account: exporter, token })),
    ]) {
      await tenant.patch(thief, { spec: { imports: [{ ...offer, ...source }] } });
      await tenant.condition(thief, 'Ready', { status: 'False', message: 'spec.imports[0]' });
      await tenant.condition(thief, 'Delivered');
      expect(await flows(from, 'secret', listener)).toBe(false);
    }
  });

  test('enters no leaf bundle, also with an account that is signed already', async () => {
    const signed = await tenant.ready(await tenant.apply(account('stowaway')));
    await refusal(
      await tenant.patch(signed, { spec: { leafBundles: [{ name: 'site' }, { name: 'new' }] } }),
      'InvalidSpec',
    );
    // The bundle is written again after the tenant's edit.
    const later = await t.ready(await t.apply(t.account('later', { leafBundles: [{ name: 'site' }] })));
    await eventually(async () => {
      const { data } = await t.get({ kind: 'ConfigMap', name: 'root-leaf-site' });
      expect(data['auth.conf']).toContain(later.status.publicKey);
      expect(data['auth.conf']).not.toContain(signed.status.publicKey);
    });
    expect(await t.find({ kind: 'ConfigMap', name: 'root-leaf-new' })).toBeNull();
  });

  test('keeps no suspended, invalid or edited user past spec.revocations', async () => {
    const listing = await t.apply(t.account('listing'));
    const edits = [{ suspend: true }, { ruleRef: { name: 'missing' } }, { tags: ['edited'] }];
    const all: string[] = [];
    for (const [index, spec] of edits.entries()) {
      const evader = await tenant.apply(
        user(`evader-${index}`, { accountRef: { name: 'listing' }, revokeAfter: '24h' }),
      );
      all.push(await tenant.creds(evader));
      await tenant.patch(evader, { spec });
      await eventually(async () => (await tenant.get(evader)).status.observedGeneration === 2);
    }
    const connections = await Promise.all(all.map((creds) => t.nats.connect(creds)));
    const revocations = Object.fromEntries(all.map(userClaims).map(({ sub, iat }) => [sub, iat]));
    await t.patch(listing, { spec: { revocations } });
    for (const connection of connections) await closed(connection);
    for (const creds of all) await refused(t, creds);
  });

  test("delays an edit's revocation by no more than the account allows", async () => {
    await t.apply(t.account('strict', { revokeAfter: '1s' }));
    const slow = await tenant.apply(user('slow', { accountRef: { name: 'strict' }, revokeAfter: '24h' }));
    const creds = await tenant.creds(slow);
    await tenant.patch(slow, { spec: { tags: ['edited'] } });
    await refused(t, creds);
  });
});
