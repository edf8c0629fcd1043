// What the operator leaves alone: memory for what is not its own, and credentials whose users a restore may yet bring.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { canPublish, closed, eventually, sharedScenario, temporaryDirectory } from '../../testbed/index.ts';
import { accountWithUser, copyCluster, now, range, restoreCopy, userClaims } from '../core/support.ts';

describe('the operator', () => {
  const dumps = temporaryDirectory('heap');
  const t = sharedScenario({ namespaces: ['main', 'team'], start: false, revokeAfter: '1h' }, async (t) => {
    t.operatorProcess.options.nodeArgs = ['--heapsnapshot-signal=SIGUSR2', `--diagnostic-dir=${dumps}`];
    await t.operatorProcess.start();
    await t.bootstrap({ jetstream: false });
  });

  test('leaves a JWT from before a restore alone until no user has arrived for --revoke-after', async () => {
    const { account, user, creds } = await accountWithUser(t, 'app');
    const connection = await t.nats.connect(creds);
    const copy = (await copyCluster(t)).filter(({ metadata }) => metadata.name !== user.metadata.name);
    await t.operatorProcess.stop();
    await eventually(() => now() > userClaims(creds).iat);
    await restoreCopy(t, copy);
    await t.operatorProcess.start();
    await t.ready(account);
    // So that the connection is judged with the account in place.
    await t.operatorProcess.restart();
    const queue = { name: 'credential-in-use' };
    await eventually(async () => (await t.operatorProcess.metrics()).sum('workqueue_adds_total', queue) > 0);
    await t.operatorProcess.idle();
    expect(await canPublish(connection, 'still.here')).toBe(true);

    t.operatorProcess.options.args.push('--revoke-after', '1s');
    await t.operatorProcess.restart();
    expect(await closed(connection)).toMatch(/revoked/i);
  });

  test("keeps neither others' Secrets nor the bulk of large objects in memory", async () => {
    const large = (kind: string) => `kept-${kind}-${'x'.repeat(20_000)}`;
    const subjects = (kind: string) => range(200).map((index) => `kept-${kind}-${'x'.repeat(100)}.${index}`);
    const annotations = (kind: string) => ({ metadata: { annotations: { note: large(kind) } } });
    await t.apply({ ...t.secretManifest('foreign', {}, 'team'), data: { password: 'keptForeignSecretA==' } });
    const [user, ...others] = await t.apply([
      t.user('large', { accountRef: { fieldPath: large('user') } }, 'team'),
      t.object('NatsUserRule', 'large', { pubAllow: subjects('rule') }, 'team'),
      t.account('unsigned', { operatorRef: { name: 'none', fieldPath: large('account') } }, 'team'),
      // With this one, the operator watches the namespace's other Secrets too.
      t.user('naming', { keys: { identitySecretRef: { name: 'absent' } } }, 'team'),
    ]);
    await t.patch(t.secretRef(await t.ready(user)), annotations('secret'));
    for (const object of others) await eventually(async () => (await t.get(object)).status?.observedGeneration === 1);
    // Last, so that it is in whatever holds the latest message. It shows that the snapshot has the caches.
    await t.ready(await t.apply(t.user('small', { accountRef: { fieldPath: 'kept-small-' } }, 'team')));
    await t.operatorProcess.idle();

    t.operatorProcess.process!.signal('SIGUSR2');
    const heap = await eventually(
      () => {
        const text = readFileSync(join(dumps, readdirSync(dumps)[0]!), 'latin1');
        return text.trimEnd().endsWith('"]}') && text;
      },
      { timeout: 120_000 },
    );
    expect([...new Set(heap.match(/kept-[a-z]+-|keptForeignSecret/g))]).toEqual(['kept-small-']);
  });
});
