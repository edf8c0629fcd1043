// Keys that users bring.
import { describe, expect, test } from 'vitest';
import { formatCreds } from '../../../src/jwt/creds.ts';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { decode, encode } from '../../../src/jwt/token.ts';
import { eventually, scenario, sharedScenario } from '../../testbed/index.ts';
import {
  JETSTREAM,
  ROOT,
  accountClaims,
  accountWithUser,
  admitted,
  base64,
  now,
  refused,
  userClaims,
} from './support.ts';

describe('adopted keys', () => {
  const t = sharedScenario({ namespaces: ['main', 'team'] }, async (t) => {
    await t.bootstrap();
    await t.ready(await t.apply(t.account('app')));
  });

  test("an account's identity and signing key, with white space around them", async () => {
    const [identity, signer] = [KeyPair.generate('account'), KeyPair.generate('account')];
    const keys = {
      identitySecretRef: { name: 'seeds' },
      signing: [{ name: 'mine', secretRef: { name: 'seeds', key: 'signer' } }],
    };
    const account = await t.apply(t.account('adopted', { keys, revokeAfter: '0s' }));
    await t.condition(account, 'Reconciling', { reason: 'SecretNotFound' });
    const seeds = await t.apply(
      t.secretManifest('seeds', { 'seed.nk': `  ${identity.seed}\r\n`, signer: `\n${signer.seed}\n` }),
    );
    expect((await t.ready(account)).status!.publicKey).toBe(identity.publicKey);
    const creds = await t.creds(await t.apply(t.user('under-adopted', { accountRef: { name: 'adopted' } })));
    expect(userClaims(creds).iss).toBe(signer.publicKey);
    expect(await t.nats.admits(creds)).toBe(true);

    for (const [name, claimed] of Object.entries({
      identity: { identitySecretRef: keys.identitySecretRef },
      signer: { signing: keys.signing },
    })) {
      const later = await t.apply(t.account(`same-${name}`, { keys: claimed }));
      await t.condition(later, 'Stalled', { reason: 'KeyClaimed', message: 'adopted' });
      await t.delete(later);
      await t.gone(later);
    }
    expect(await t.nats.admits(creds)).toBe(true);

    await t.patch(seeds, { data: { 'seed.nk': base64(KeyPair.generate('account').seed) } });
    await t.condition(account, 'Stalled', { message: 'an identity cannot change' });
    await t.patch(seeds, { data: { 'seed.nk': base64(KeyPair.generate('user').seed) } });
    await t.condition(account, 'Stalled', { message: /spec.keys.identitySecretRef.*this is a user seed/ });
    await t.patch(seeds, { data: { 'seed.nk': base64(identity.seed) } });

    // Its revocations went with it, so a dropped key cannot come back.
    await t.patch(account, { spec: { keys: { signing: [{ name: 'ours' }] } } });
    await refused(t, creds);
    await t.patch(account, { spec: { keys } });
    await t.condition(account, 'Stalled', { message: 'use a new key' });
  });

  test("a user's seed inside a creds file", async () => {
    const key = KeyPair.generate('user');
    const old = encode({ sub: key.publicKey, iat: now(), nats: { type: 'user' } }, KeyPair.generate('account'));
    await t.apply(t.secretManifest('old-creds', { 'user.creds': formatCreds(old, key.seed).replaceAll('\n', '\r\n') }));
    const user = await t.apply(
      t.user('heir', { keys: { identitySecretRef: { name: 'old-creds', key: 'user.creds' } } }),
    );
    const creds = await t.creds(user);
    expect(userClaims(creds).sub).toBe(key.publicKey);
    expect(await t.nats.admits(creds)).toBe(true);
  });

  test("a user's own publicKey, which a later user cannot claim until it is free", async () => {
    const key = KeyPair.generate('user');
    const [user, later] = await t.apply([
      t.user('device', { publicKey: key.publicKey }),
      t.user('copy', { publicKey: key.publicKey }, 'team'),
    ]);
    const credsOf = async (of: typeof user) => formatCreds((await t.secret(await t.ready(of)))['key.jwt']!, key.seed);
    const creds = await credsOf(user);
    expect(Object.keys(await t.secret(user)).sort()).toEqual(['key.jwt', 'key.pub', 'url']);
    expect(await t.nats.admits(creds)).toBe(true);
    const { message } = await t.condition(later, 'Stalled', { reason: 'KeyClaimed' });
    expect(message).not.toContain('device');

    await t.delete(user);
    await refused(t, creds);
    await admitted(t, await credsOf(later));
  });

  test('an account that is deleted and adopted again keeps its revocations', async () => {
    const [identity, signer] = [KeyPair.generate('account'), KeyPair.generate('account')];
    await t.apply(t.secretManifest('phoenix-seeds', { 'seed.nk': identity.seed, signer: signer.seed }));
    const keys = {
      identitySecretRef: { name: 'phoenix-seeds' },
      signing: [{ name: 'k', secretRef: { name: 'phoenix-seeds', key: 'signer' } }],
    };
    const { account, user, creds } = await accountWithUser(t, 'phoenix', { keys });
    await t.delete(user);
    await t.gone(user);
    await t.delete(account);
    await t.gone(account);
    const reborn = await accountWithUser(t, 'phoenix', { keys });
    expect(await t.nats.admits(reborn.creds)).toBe(true);
    expect(await t.nats.admits(creds)).toBe(false);
  });

  test('JetStream limits on the system account are refused, and auth.conf still starts a server', async () => {
    const system = await t.patch({ kind: 'NatsAccount', name: 'root-system' }, { spec: { limits: JETSTREAM } });
    await t.condition(system, 'Stalled', { message: /spec.limits: .*JetStream/ });
    await t.ready(await t.apply(t.account('streams', { limits: JETSTREAM })));
    await t.patch(ROOT, { spec: { systemAccountRef: { name: 'streams' } } });
    await t.condition(ROOT, 'Stalled', { message: 'spec.systemAccountRef' });
    await t.nats.restart(await t.authConf());
    await admitted(t, (await t.secret('root-jwt'))['user.creds']!);
  });
});

test('an offline root with strict signing and an adopted system account', async () => {
  const t = await scenario();
  const [root, signer, system] = [
    KeyPair.generate('operator'),
    KeyPair.generate('operator'),
    KeyPair.generate('account'),
  ];
  const nats = {
    type: 'operator' as const,
    signing_keys: [signer.publicKey],
    system_account: system.publicKey,
    strict_signing_key_usage: true,
  };
  const jwt = encode({ sub: root.publicKey, iat: now(), name: 'offline', nats }, root);
  await t.apply([
    t.secretManifest('brought', { 'key.jwt': `${jwt}\n`, 'seed.nk': signer.seed, system: system.seed }),
    t.account('sys', { allowedUserNamespaces: [], keys: { identitySecretRef: { name: 'brought', key: 'system' } } }),
  ]);
  const keys = { jwtSecretRef: { name: 'brought' }, signing: [{ name: 'online', secretRef: { name: 'brought' } }] };
  const { authConf } = await t.bootstrap({ spec: { keys, systemAccountRef: { name: 'sys' } } });
  expect(authConf).toContain(`operator: ${jwt}\nsystem_account: ${system.publicKey}`);
  expect(await t.secret('root')).not.toHaveProperty(['seed.nk']);
  expect(await t.find({ kind: 'NatsAccount', name: 'root-system' })).toBeNull();
  const { account, creds } = await accountWithUser(t, 'app');
  expect(await t.nats.admits(creds)).toBe(true);
  await t.delete(account);
  await refused(t, creds);

  await t.patch(ROOT, { spec: { keys: { signing: [{ name: 'made-here' }] } } });
  await t.condition(ROOT, 'Stalled', { message: 'spec.keys.signing[0]: the operator JWT does not list this key' });
});

test('an adopted operator identity, which a second operator cannot claim', async () => {
  const t = await scenario();
  const identity = KeyPair.generate('operator');
  await t.apply(t.secretManifest('my-root', { 'seed.nk': identity.seed }));
  const keys = { identitySecretRef: { name: 'my-root' } };
  const { operator } = await t.bootstrap({ spec: { keys, strict_signing_key_usage: true } });
  expect(decode(operator.status!.jwt, 'operator')).toMatchObject({
    sub: identity.publicKey,
    nats: { strict_signing_key_usage: true },
  });
  const { account, creds } = await accountWithUser(t, 'app');
  expect(await t.nats.admits(creds)).toBe(true);
  await t.condition(await t.apply(t.operator('twin', { keys })), 'Stalled', { reason: 'KeyClaimed' });

  await t.apply(t.operator('other'));
  const { iss } = await accountClaims(t, account);
  await t.patch(account, { spec: { operatorRef: { name: 'other' } } });
  await t.condition(account, 'Stalled', { message: 'cannot move' });
  await eventually(async () => (await accountClaims(t, account)).iss === iss);
});
