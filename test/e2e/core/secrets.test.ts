// Whose Secret it is, and what happens when one is lost or damaged.
import { describe, expect, test } from 'vitest';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { closed, eventually, sharedScenario } from '../../testbed/index.ts';
import {
  ROOT,
  accountClaims,
  accountWithUser,
  base64,
  holdReadyStatus,
  nextCreds,
  now,
  refused,
  restoreSecret,
  userClaims,
} from './support.ts';

describe('Secrets', () => {
  const t = sharedScenario({ proxy: true }, async (t) => {
    await t.bootstrap();
    await t.ready(await t.apply(t.account('app')));
  });

  test.each(['user', 'account', 'operator'] as const)(
    "somebody else's stays untouched by a %s until it goes",
    async (kind) => {
      const name = `taken-${kind}`;
      const foreign = await t.apply(t.secretManifest(name, { password: 'theirs' }));
      const object = await t.apply(t[kind](name));
      await t.condition(object, 'Stalled', { reason: 'SecretNotOurs', message: name });
      expect((await t.get(foreign)).metadata.resourceVersion).toBe(foreign.metadata.resourceVersion);
      await t.delete(foreign);
      await t.ready(object);
    },
  );

  test("a user cannot take the Secret of an account of its name, nor another user's", async () => {
    const before = await t.secret('app');
    const twin = await t.apply(t.user('app'));
    await t.condition(twin, 'Stalled', { reason: 'SecretNotOurs' });
    await t.delete(twin);
    await t.gone(twin);
    expect(await t.secret('app')).toEqual(before);

    const creds = await t.creds(await t.apply(t.user('first', { secretName: 'shared' })));
    const second = await t.apply(t.user('second', { secretName: 'shared' }));
    await t.condition(second, 'Stalled', { reason: 'SecretNotOurs' });
    expect((await t.secret('shared'))['user.creds']).toBe(creds);
  });

  test("a user's edited Secret gets its bytes back", async () => {
    const user = await t.ready(await t.apply(t.user('edited')));
    const before = await t.secret(user);
    for (const key of ['user.creds', 'key.jwt', 'seed.nk', 'key.pub', 'url']) {
      await t.patch(t.secretRef(user), { data: { [key]: base64('scribble') } });
      await eventually(async () => expect(await t.secret(user)).toEqual(before));
    }
    await t.patch(t.secretRef(user), { immutable: true, data: { 'key.jwt': base64('scribble') } });
    await eventually(async () => expect(await t.secret(user)).toEqual(before));
  });

  test("a user's deleted Secret comes back with a new key, and the old key is revoked", async () => {
    const user = await t.apply(t.user('lost'));
    const old = await t.creds(user);
    await t.delete(t.secretRef(user));
    const fresh = await nextCreds(t, user, old);
    expect(userClaims(fresh).sub).not.toBe(userClaims(old).sub);
    await refused(t, old);
    expect(await t.nats.admits(fresh)).toBe(true);
  });

  test('secretTemplate sets and removes metadata, keeps that of others, and signs nothing', async () => {
    const user = await t.apply(
      t.user('labelled', { secretTemplate: { labels: { a: '1' }, annotations: { note: 'x' } } }),
    );
    const creds = await t.creds(user);
    await t.patch(t.secretRef(user), { metadata: { labels: { theirs: 'kept' } } });
    await t.ready(
      await t.patch(user, { spec: { secretTemplate: { labels: { a: null, b: '2' }, annotations: null } } }),
    );
    const { metadata } = await t.get(t.secretRef(user));
    expect(metadata.labels).toEqual({ 'app.kubernetes.io/managed-by': 'nats-jwt-operator', theirs: 'kept', b: '2' });
    expect(metadata.annotations).not.toHaveProperty('note');
    expect(await t.creds(user)).toBe(creds);
    await t.patch(user, { spec: { secretTemplate: { labels: { b: 'not a label' } } } });
    await t.condition(user, 'Stalled', { message: 'spec.secretTemplate.labels.b' });
  });

  test('a key that another controller merges into the Secret outlasts a new JWT', async () => {
    const user = await t.apply(t.user('merged'));
    const creds = await t.creds(user);
    await t.patch(t.secretRef(user), { data: { 'app.conf': base64('theirs'), 'ca.crt': base64('their CA') } });
    await t.ready(await t.patch(user, { spec: { tags: ['edited'] } }));
    const data = await t.secret(user);
    expect(data['user.creds']).not.toBe(creds);
    expect([data['app.conf'], data['ca.crt']]).toEqual(['theirs', 'their CA']);
  });

  const damages: [string, (secret: any, kind: 'account' | 'operator') => Promise<unknown>][] = [
    ['deleted', (secret) => t.delete(secret)],
    ['garbled', (secret) => t.patch(secret, { data: { 'seed.nk': base64('SAGARBAGE') } })],
    ['swapped', (secret, kind) => t.patch(secret, { data: { 'seed.nk': base64(KeyPair.generate(kind).seed) } })],
    ['without its state', (secret) => t.patch(secret, { data: { 'state.json': null } })],
    [
      'without its signing seeds',
      (secret) =>
        t.patch(secret, {
          data: Object.fromEntries(
            Object.keys(secret.data)
              .filter((key) => /^[AO].*\.nk$/.test(key))
              .map((key) => [key, null]),
          ),
        }),
    ],
  ];

  test.each(damages)(
    "an account's Secret that is %s stalls it, holds back no revocation, and can be restored",
    async (name, damage) => {
      const id = name.replaceAll(' ', '-');
      const { account, user, creds } = await accountWithUser(t, id);
      const saved = await t.get(t.secretRef(account));
      await damage(saved, 'account');
      await t.condition(account, 'Stalled', { reason: 'SeedMissing', message: 'backup' });
      const damaged = await t.find(saved);
      const newcomer = await t.apply(t.user(`${id}-new`, { accountRef: { name: id } }));
      const connection = await t.nats.connect(creds);
      await t.delete(user);
      await closed(connection);
      await t.gone(user);
      expect((await t.find(saved))?.data['seed.nk']).toBe(damaged?.data['seed.nk']);

      // The backup knows nothing of that revocation.
      await restoreSecret(t, saved);
      expect((await t.ready(account)).status!.publicKey).toBe(account.status!.publicKey);
      expect(await t.nats.admits(await t.creds(newcomer))).toBe(true);
      expect(await t.nats.admits(creds)).toBe(false);
    },
  );

  test.each(damages)("an operator's Secret that is %s stalls it until it is restored", async (name, damage) => {
    const { status } = await t.ready(ROOT);
    const authConf = await t.authConf();
    const saved = await t.get(t.secretRef('root'));
    await damage(saved, 'operator');
    await t.condition(ROOT, 'Stalled', { reason: 'SeedMissing', message: 'backup' });
    const account = await t.apply(t.account(`after-${name.replaceAll(' ', '-')}`));
    await restoreSecret(t, saved);
    expect((await t.ready(ROOT)).status).toMatchObject({ publicKey: status!.publicKey, jwt: status!.jwt });
    await t.ready(account);
    expect(await t.authConf()).toBe(authConf);
  });

  test('a user deleted while the operator cannot sign is revoked once it can', async () => {
    const { user, creds } = await accountWithUser(t, 'unsigned');
    const saved = await t.get(t.secretRef('root'));
    await t.delete(saved);
    await t.condition(ROOT, 'Stalled');
    await t.delete(user);
    await t.gone(user);
    await t.operatorProcess.restart();
    await restoreSecret(t, saved);
    await refused(t, creds);
  });

  test('an older copy of an account Secret brings back no dropped key', async () => {
    const { account, user, creds } = await accountWithUser(t, 'rolled-back', { revokeAfter: '0s' });
    const saved = await t.get(t.secretRef(account));
    await t.patch(account, { spec: { keys: { signing: [{ name: 'second' }] } } });
    await refused(t, creds);
    const { iat } = await accountClaims(t, account);
    await restoreSecret(t, saved);
    await eventually(async () => (await accountClaims(t, account)).iat > iat);
    await t.operatorProcess.idle();
    expect(await t.nats.admits(creds)).toBe(false);
    await eventually(async () => t.nats.admits(await t.creds(user)));
  });

  test('a user whose new signing key is delivered while it writes that it waits for that is looked at again', async () => {
    const { account, user, creds } = await accountWithUser(t, 'overtaken', { revokeAfter: '0s' });
    const saved = await t.get(t.secretRef(account));
    await t.patch(account, { spec: { keys: { signing: [{ name: 'second' }] } } });
    await refused(t, creds);
    await t.operatorProcess.idle();
    await t.nats.stop();
    const held = t.proxy.holdWrite(({ path }) => path.includes(`/${user.metadata.name}/status`));
    await restoreSecret(t, saved);
    await held.arrived();
    await t.nats.start(await t.authConf());
    const { signingKey } = await eventually(async () => {
      const { status } = await t.get(account);
      return status.deliveredKeys.includes(status.signingKey) && status;
    });
    held.release();
    await eventually(async () => expect((await t.get(user)).status.credential.issuer).toBe(signingKey));
  });

  test('a new user whose key is revoked while its first status is being written does not stay Ready', async () => {
    const account = await t.ready(await t.apply(t.account('hasty')));
    await t.condition(account, 'Delivered');
    await t.operatorProcess.idle();
    const held = holdReadyStatus(t, 'hasty-user');
    const user = await t.apply(t.user('hasty-user', { accountRef: { name: 'hasty' } }));
    await held.arrived();
    const key = (await t.secret(user))['key.pub'];
    await t.patch(account, { spec: { revocations: { [key]: now() + 60 } } });
    await eventually(async () => key in ((await accountClaims(t, account)).nats.revocations ?? {}));
    held.release();
    await t.condition(user, 'Ready', { status: 'False', reason: 'Revoked' });
    t.proxy.resumeWatches();
  });

  test('a refused write shows in status, and is tried again', async () => {
    const stop = t.proxy.inject({
      status: 403,
      times: Infinity,
      match: ({ method, path }) => method === 'POST' && path.includes('/secrets'),
    });
    const user = await t.apply(t.user('over-quota'));
    await t.condition(user, 'Stalled', { reason: 'WriteRefused' });
    stop();
    await t.ready(user);
  });
});
