// An API server that keeps refusing a write, a read or a whole namespace.
import { describe, expect, test } from 'vitest';
import {
  type Scenario,
  closed,
  eventually,
  onCleanup,
  reservePort,
  scenario,
  sharedScenario,
} from '../../testbed/index.ts';
import { ROTATE, accountClaims, accountWithUser, admitted, nextCreds, range, refused } from './support.ts';

/** A real webhook that nobody serves. Resolves, once it is in effect, to what removes it. */
async function secretsWebhookDown(t: Scenario) {
  const webhook = await t.admin.create({
    apiVersion: 'admissionregistration.k8s.io/v1',
    kind: 'ValidatingWebhookConfiguration',
    metadata: { name: t.ns() },
    webhooks: [
      {
        ...{ name: 'down.example.com', failurePolicy: 'Fail', sideEffects: 'None', admissionReviewVersions: ['v1'] },
        clientConfig: { url: `https://127.0.0.1:${await reservePort()}` },
        namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': t.ns() } },
        rules: [{ apiGroups: [''], apiVersions: ['v1'], resources: ['secrets'], operations: ['CREATE', 'UPDATE'] }],
      },
    ],
  });
  const remove = async () => (await t.admin.find(webhook)) && t.admin.delete(webhook);
  onCleanup(remove);
  await eventually(() =>
    expect(t.admin.create(t.secretManifest('probe', {}), { dryRun: true })).rejects.toThrow(/webhook/),
  );
  return remove;
}

describe('writes that fail', () => {
  const t = sharedScenario({ namespaces: ['main', 'team'], proxy: true }, (t) =>
    t.bootstrap({ spec: { allowedAccountNamespaces: [t.ns('team')] } }),
  );
  const refuse = (status: number, path: RegExp, writes = true) => {
    const withdraw = t.proxy.inject({
      status,
      times: Infinity,
      match: (request) => request.isWrite === writes && !request.isWatch && path.test(request.path),
    });
    onCleanup(withdraw);
    return withdraw;
  };

  test('with a webhook on Secrets down, a deleted user is revoked and status has the words', async () => {
    const { account, user, creds } = await accountWithUser(t, 'hooked', { revokeAfter: '0s' });
    const connection = await t.nats.connect(creds);
    const remove = await secretsWebhookDown(t);
    const newcomer = await t.apply(t.user('newcomer', { accountRef: { name: 'hooked' } }));
    await t.delete(user);
    await closed(connection);
    await t.gone(user);
    for (const object of [account, newcomer]) {
      await t.condition(object, 'Stalled', {
        reason: 'WriteRefused',
        message: 'failed calling webhook "down.example.com"',
      });
    }

    await remove();
    await t.ready(account);
    expect(await t.nats.admits(await t.creds(newcomer))).toBe(true);
    expect(await t.nats.admits(creds)).toBe(false);
    // The entry has kept its signer, so it goes with that key.
    await t.patch(account, { spec: { keys: { signing: [{ name: 'next' }] } } });
    await eventually(async () => expect((await accountClaims(t, account)).nats.revocations).toBeUndefined());
  });

  test.each(['secrets', 'natsusers'])(
    'a leaked key ends although the %s of its user cannot be written',
    async (kind) => {
      const { account, user, creds } = await accountWithUser(t, `leaked-${kind}`);
      const withdraw = refuse(500, new RegExp(`/${kind}/leaked-${kind}-user`));
      await t.patch(user, { metadata: { annotations: { [ROTATE]: 'leak' } }, spec: { revokeAfter: '0s' } });
      await refused(t, creds);
      await eventually(async () => (await t.events(user)).some(({ reason }) => reason === 'WriteRefused'));
      withdraw();
      await admitted(t, await nextCreds(t, user, creds));
      // The old key, and at most the one that was announced.
      expect(Object.keys((await accountClaims(t, account)).nats.revocations!).length).toBeLessThanOrEqual(2);
    },
  );

  test('writes that hang in one namespace hold up no revocation', async () => {
    const { user, creds } = await accountWithUser(t, 'prompt');
    let release = () => {};
    const released = new Promise<void>((resolve) => (release = resolve));
    let hanging = 0;
    onCleanup(
      t.proxy.beforeWrite(({ path }) => (path.includes(`${t.ns('team')}/secrets`) && ++hanging ? released : undefined)),
    );
    onCleanup(release);
    await t.apply(range(20).map((index) => t.user(`hung-${index}`, { accountRef: { name: 'prompt' } }, 'team')));
    await eventually(() => hanging >= 16);
    await t.delete(user);
    await refused(t, creds);
    expect(hanging).toBe(16);
  });

  test.each([409, 503])('a Secret that is always answered with %i shows in status', async (status) => {
    const { account, user, creds } = await accountWithUser(t, `code-${status}`);
    refuse(status, new RegExp(`/secrets/code-${status}`));
    await t.delete(user);
    await refused(t, creds);
    await t.condition(account, 'Stalled', { reason: 'WriteRefused', timeout: 120_000 });
  });

  test("with neither the account's Secret nor its status writable, a deleted user is revoked", async () => {
    const { account, user, creds } = await accountWithUser(t, 'mute');
    const withdraw = refuse(403, /\/(secrets|natsaccounts)\/mute[/?]/);
    await t.delete(user);
    await refused(t, creds);
    await eventually(async () => (await t.events(account)).some(({ reason }) => reason === 'WriteRefused'));
    withdraw();
    await t.gone(user);
    await t.ready(account);
    await eventually(async () =>
      (await t.list('ConfigMap')).every(({ data }) => data?.account !== account.status!.publicKey),
    );
    expect(await t.nats.admits(creds)).toBe(false);
  });

  test('an account that is deleted while its status is refused leaves no JWT that could bring it back', async () => {
    const { account, user, creds } = await accountWithUser(t, 'gagged');
    const records = async () =>
      (await t.list('ConfigMap')).filter(({ data }) => data?.account === account.status!.publicKey);
    refuse(500, /\/natsaccounts\/gagged\/status/);
    await t.delete(user);
    await refused(t, creds);
    expect(await records()).toMatchObject([{ data: { jwt: expect.any(String) } }]);
    await t.delete(account);
    await t.gone(account);
    expect(await records()).toMatchObject([{ data: { deleteRequest: expect.any(String) } }]);
  });

  test('an account whose tombstone cannot be written is locked out, and waits', async () => {
    const { account, creds } = await accountWithUser(t, 'unburied');
    const withdraw = refuse(403, /\/configmaps/);
    await t.delete(account);
    await refused(t, creds);
    await t.condition(account, 'Stalled', { reason: 'WriteRefused' });
    withdraw();
    await t.gone(account);
  });

  test('a user whose Secret cannot be read is revoked by its record', async () => {
    const { user, creds } = await accountWithUser(t, 'unread', {}, {}, 'team');
    refuse(500, /\/secrets\/unread-user/, false);
    await t.delete(t.secretRef(user));
    await t.condition(user, 'Stalled', { reason: 'ReadRefused' });
    await t.delete(user);
    await refused(t, creds);
    await t.gone(user);
  });

  test('an account with a ttl is renewed after it has lost its Secret', async () => {
    const { account, creds } = await accountWithUser(t, 'brief', { ttl: '4s', renewBefore: '3s' });
    await t.delete(t.secretRef(account));
    await t.condition(account, 'Stalled', { reason: 'SeedMissing' });
    const { exp } = await accountClaims(t, account);
    await eventually(async () => (await accountClaims(t, account)).iat > exp!);
    await admitted(t, creds);
    await t.delete(account);
  });
});

test('a namespace whose Role is gone holds up no other, and once it is deleted its users are revoked', async () => {
  const t = await scenario({ namespaces: ['main', 'doomed', 'other'], start: false });
  const subject = { kind: 'ServiceAccount', name: 'limited', namespace: t.ns() };
  const apiVersion = 'rbac.authorization.k8s.io/v1';
  const name = 'nats-jwt-operator-manager-role';
  const roleRef = { apiGroup: 'rbac.authorization.k8s.io', kind: 'ClusterRole', name };
  const binding = (namespace: string) => ({
    apiVersion,
    kind: 'RoleBinding',
    metadata: { name: 'limited', namespace },
    roleRef,
    subjects: [subject],
  });
  const metadata = { name: t.ns() };
  await t.apply([
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata: { name: 'limited' } },
    ...t.namespaces.map(binding),
  ]);
  await t.admin.apply([
    {
      apiVersion,
      kind: 'ClusterRole',
      metadata,
      rules: [{ apiGroups: [''], resources: ['namespaces'], verbs: ['get'] }],
    },
    { apiVersion, kind: 'ClusterRoleBinding', metadata, roleRef: { ...roleRef, ...metadata }, subjects: [subject] },
  ]);
  await t.cluster.untilAllowed(subject, { group: '', resource: 'namespaces', verb: 'get' });
  const { args } = t.operatorProcess.options;
  args[args.indexOf('--kubeconfig') + 1] = await t.kubeconfig(subject);
  await t.operatorProcess.start();
  await t.bootstrap();
  const watched = await accountWithUser(t, 'app', {}, {}, 'doomed');
  const unwatched = await t.creds(await t.apply(t.user('unwatched', {}, 'doomed')));

  // The watches stay open, and every other request is refused.
  await t.delete(binding(t.ns('doomed')));
  await t.delete(t.secretRef(watched.user));
  await t.delete(watched.user);
  await refused(t, watched.creds);

  await t.operatorProcess.restart();
  await t.creds(await t.apply(t.user('served', {}, 'other')));
  await eventually(() => t.operatorProcess.output.includes(`namespace ${t.ns('doomed')} refuses the operator`));
  const connection = await t.nats.connect(unwatched);
  await t.operatorProcess.idle();
  expect(connection.isClosed()).toBe(false);
  await t.admin.delete({ kind: 'Namespace', name: t.ns('doomed') });
  await closed(connection);
  expect(await t.nats.admits(unwatched)).toBe(false);
});
