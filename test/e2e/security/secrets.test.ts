// What the reader of each Secret, and the account server, cannot do.
import { describe, expect, test } from 'vitest';
import { KeyPair } from '../../../src/jwt/keys.ts';
import { decode, encode } from '../../../src/jwt/token.ts';
import { canPublish, canSubscribe, type KubeObject, sharedScenario } from '../../testbed/index.ts';
import { ROOT, userClaims } from '../core/support.ts';
import { enable, hash, provider } from '../login/fixture.ts';
import { timeout } from '../model/support.ts';
import { FORBIDDEN, seedsIn, signedBy, withRole } from './support.ts';

describe('the reach of', () => {
  const keys: Record<string, string> = {};
  let app: KubeObject;
  const t = sharedScenario({}, async (t) => {
    await t.bootstrap({ jetstream: false });
    const scopes = [
      { name: 'handed-out', seedSecretName: 'scope-seed', permissions: { pub: { allow: ['handed-out'] } } },
      { name: 'granted', permissions: { pub: { allow: ['granted'] } } },
    ];
    await t.apply([t.account('app', { scopes }), t.account('other'), t.secretManifest('users', { ada: hash('x') })]);
    await enable(t, [
      provider(t, 'people', { passwords: { secretRef: { name: 'users' } }, grants: [{ scope: 'granted' }] }),
    ]);
    await t.ready(await t.apply(t.user('alice')));
    for (const name of ['app', 'other', 'root-system'])
      keys[name] = (await t.ready({ kind: 'NatsAccount', name })).status.publicKey;
    app = await t.ready({ kind: 'NatsAccount', name: 'app' });
  });

  /** Signs users of each account with each account seed in a Secret, and lists what those that get in may publish. */
  async function reachOf(secret: string): Promise<string[]> {
    const reach = new Set<string>();
    for (const seed of seedsIn(await t.secret(secret)).filter((each) => /^S[AO]/.test(each))) {
      for (const [name, key] of Object.entries(keys)) {
        // A plain key's user needs limits, and a scoped key's is refused with them.
        const limited = signedBy(seed, key);
        const creds = (await t.nats.admits(limited)) ? limited : signedBy(seed, key, {});
        if (!(await t.nats.admits(creds))) continue;
        const connection = await t.nats.connect(creds);
        for (const subject of ['handed-out', 'granted', 'anything'])
          if (await canPublish(connection, subject)) reach.add(`${name} ${subject}`);
      }
    }
    return [...reach].sort();
  }

  test.each([
    ["an account's Secret is that account", 'app', ['app anything', 'app granted', 'app handed-out']],
    ["a scope's Secret is that scope", 'scope-seed', ['app handed-out']],
    ['the login Secret is the scopes that grants name', 'nats-jwt-login', ['app granted']],
  ])('%s', async (_, secret, expected) => {
    expect(await reachOf(secret)).toEqual(expected);
  });

  test("a user's Secret is that user, and the server configuration has no seed", async () => {
    for (const name of ['alice', 'root-jwt']) {
      const held = seedsIn(await t.secret(name)).map((seed) => KeyPair.fromSeed(seed).publicKey);
      expect(held).toEqual([userClaims(await t.creds(name)).sub]);
    }
    expect(seedsIn(await t.secret('root-server-config'))).toEqual([]);
  });

  test("the account server's user is what the operator signed, and no account's messages", async () => {
    const connection = await t.nats.connect(await t.creds('root-jwt'), { inboxPrefix: '_INBOX_account_server' });
    const ask = async (subject: string, jwt: string) => (await connection.request(subject, jwt, { timeout })).json();
    const [stranger, intruder] = [KeyPair.generate('operator'), KeyPair.generate('account')];
    const claims = decode(app.status.jwt, 'account');
    const iat = claims.iat + 100;

    const deletion = encode(
      { sub: stranger.publicKey, iat, nats: { type: 'generic', accounts: [keys.app] } },
      stranger,
    );
    expect(await ask('$SYS.REQ.CLAIMS.DELETE', deletion)).toHaveProperty('error');
    expect(await t.nats.admits(await t.creds('alice'))).toBe(true);
    for (const subject of ['>', '_INBOX.>']) expect(await canSubscribe(connection, subject), subject).toBe(false);

    // Stopped, so that it is the server that refuses, and not the operator that repairs.
    await t.operatorProcess.stop();
    const widened = { ...claims, iat, nats: { ...claims.nats, signing_keys: [intruder.publicKey] } };
    await ask('$SYS.REQ.CLAIMS.UPDATE', encode(widened, stranger));
    expect(await t.nats.admits(signedBy(intruder.seed, keys.app!))).toBe(false);
    await t.operatorProcess.start();
  });

  test("the account server's role is no Secret, no spec and no user's status", async () => {
    const { admin } = await withRole(t, 'nats-jwt-operator-account-server', 'main', { list: 'natsaccounts' });
    const [root, alice] = [await t.get(ROOT), await t.get({ kind: 'NatsUser', name: 'alice' })];
    for (const object of [root, app]) await admin.patchStatus(object, {});
    for (const attempt of [
      () => admin.get(t.secretRef('root-jwt')),
      () => admin.list('Secret', { namespace: t.ns() }),
      () => admin.request('GET', `/api/v1/namespaces/${t.ns()}/secrets?watch=true`),
      () => admin.create({ apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'new', namespace: t.ns() } }),
      () => admin.patchStatus(alice, {}),
      ...[root, app, alice].flatMap((object) => [() => admin.patch(object, {}), () => admin.delete(object)]),
    ])
      await expect(attempt(), String(attempt)).rejects.toThrow(FORBIDDEN);
  });
});
