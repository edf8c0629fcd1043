import { readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { KeyPair } from '../../src/jwt/keys.ts';
import {
  bundle,
  canPublish,
  cli,
  eventually,
  findSecrets,
  program,
  run,
  sharedScenario,
  temporaryDirectory,
} from '../testbed/index.ts';

describe('inspecting', () => {
  const folder = temporaryDirectory('inspect');
  const ownKey = KeyPair.generate('user');
  let tenantConfig: string;

  const t = sharedScenario({ namespaces: ['main', 'team'], revokeAfter: '1s' }, async (t) => {
    await t.bootstrap({ spec: { allowedAccountNamespaces: [t.ns('team')] } });
    const objects = await t.apply([
      t.object('NatsUserRule', 'orders', { pubAllow: ['orders.>'], pubDeny: ['orders.secret'] }),
      t.account('app', {
        default_permissions: { pub: { allow: ['public.>'] } },
        scopes: [
          { name: 'worker', inboxPrefix: '_INBOX_{{name()}}', permissions: { pub: { allow: ['work.{{name()}}.>'] } } },
        ],
        exports: [
          { subject: 'orders.>', type: 'stream', allowedAccounts: [{ name: 'billing', namespace: t.ns('team') }] },
          { subject: 'odd."]-->x["<b>', type: 'service' },
        ],
      }),
      t.account(
        'billing',
        { imports: [{ accountRef: { name: 'app', namespace: t.ns() }, subject: 'orders.>', type: 'stream' }] },
        'team',
      ),
      t.user('alice', {
        ruleRef: { name: 'orders' },
        permissions: { pub: { allow: ['audit'] }, sub: { allow: ['jobs workers', 'news.>'], deny: ['news.private'] } },
        jetstream: { kv: [{ name: 'settings', access: ['write'] }] },
        ttl: '48h',
      }),
      t.user('plain'),
      t.user('keeper', { publicKey: ownKey.publicKey }),
      t.user('scoped', { scope: 'worker' }),
      t.user('bearer', { bearer_token: true, permissions: { pub: { allow: ['mqtt.>'] } } }, 'team'),
      t.user('guest', { permissions: { pub: { allow: ['guest.>'] } } }, 'team'),
      t.user('needy', {}, 'team'),
    ]);
    await Promise.all(objects.map((object) => t.ready(object)));

    const metadata = { name: 'tenant', namespace: t.ns('team') };
    const apiVersion = 'rbac.authorization.k8s.io/v1';
    const roleRef = { apiGroup: 'rbac.authorization.k8s.io', kind: 'Role', name: 'tenant' };
    await t.apply([
      { apiVersion: 'v1', kind: 'ServiceAccount', metadata },
      {
        apiVersion,
        kind: 'Role',
        metadata,
        rules: [{ apiGroups: ['nats.deinstapel.de'], resources: ['*'], verbs: ['get', 'list'] }],
      },
      { apiVersion, kind: 'RoleBinding', metadata, roleRef, subjects: [{ kind: 'ServiceAccount', ...metadata }] },
    ]);
    await t.cluster.untilAllowed(metadata, { verb: 'list', resource: 'natsusers', namespace: metadata.namespace });
    tenantConfig = await t.cluster.serviceAccountKubeconfig(metadata);
  });

  const runWith = (KUBECONFIG: string, args: string[], input?: string) =>
    cli(args, { allowFailure: true, cwd: folder, input, env: { KUBECONFIG, XDG_CONFIG_HOME: folder } });
  const admin = (...args: string[]) => runWith(t.cluster.kubeconfig, [...args, '-n', t.ns()]);
  const tenant = (...args: string[]) => runWith(tenantConfig, args);
  const noCluster = (args: string[], input?: string) => runWith(join(folder, 'absent'), args, input);
  const json = async (result: Promise<{ stdout: string }>) => JSON.parse((await result).stdout);

  test('status shows the tree as a kubectl plugin, and what expires', async () => {
    symlinkSync(await bundle(), join(folder, 'kubectl-nats_jwt'));
    const PATH = [folder, dirname(process.execPath)].join(delimiter);
    const { stdout } = await t.cluster.kubectl(['nats-jwt', 'status', '-n', t.ns()], { env: { PATH } });
    expect(stdout).toContain(
      `NatsOperator ${t.ns()}/root  Ready\n├── NatsAccount ${t.ns()}/app  Ready  delivered 1/1\n`,
    );
    expect(stdout).toMatch(/│ {3}├── NatsUser \S+\/alice {2}Ready {2}expires in (48h|2d) {2}renews in/);
    expect(stdout).not.toContain('\x1b');

    const [soon, later] = await Promise.all([
      admin('status', '--expiring', '1d'),
      admin('status', '--expiring', '7d', '-o', 'json'),
    ]);
    expect([soon.code, soon.stdout, later.code]).toEqual([0, '', 1]);
    expect(JSON.parse(later.stdout).items).toMatchObject([
      { name: 'root', children: [{ name: 'app', children: [{ name: 'alice' }] }] },
    ]);
  });

  test('status names what is not ready, and what a tenant cannot see', async () => {
    const lost = await t.apply(t.user('lost', { accountRef: { name: 'nowhere', namespace: t.ns('team') } }, 'team'));
    await t.condition(lost, 'Ready', { status: 'False' });
    const [own, all] = await Promise.all([tenant('status'), tenant('status', '-A')]);
    expect(own.code).toBe(1);
    expect(own.stdout).toContain(`NatsAccount ${t.ns()}/app  NotVisible\n├── NatsUser ${t.ns('team')}/bearer  Ready`);
    expect(own.stdout).toContain(`nowhere  NotFound\n└── NatsUser ${t.ns('team')}/lost  AccountNotFound`);
    expect(own.stderr).toContain(`you may not read NatsOperator ${t.ns()}/root`);
    expect([all.code, all.stderr]).toEqual([2, expect.stringContaining('name a namespace of yours')]);
  });

  test('status warns of an operator whose accounts nobody delivers', async () => {
    expect((await admin('status')).stdout).not.toContain('NoReport');
    const alone = await t.ready(await t.apply(t.object('NatsOperator', 'alone', {})));
    expect((await admin('status')).stdout).toMatch(/\/alone {2}Ready\n.*NoReport: .*Set spec.servers/);
    await t.delete(alone);
    await t.gone(alone);
  });

  test('can-i names the deciding entry and its source, and the server agrees', async () => {
    const table = [
      ['alice', 'audit', true, 'audit', 'inline', 'spec.permissions.pub.allow[0] of NatsUser'],
      ['alice', 'orders.secret', false, 'orders.secret', 'rule', 'spec.pubDeny[0] of NatsUserRule'],
      ['alice', '$KV.settings.x', true, '$KV.settings.>', 'jetstream', 'spec.jetstream of NatsUser'],
      ['scoped', 'work.scoped.1', true, 'work.scoped.>', 'scope', 'of the scope worker'],
      ['scoped', 'work.other.1', false, undefined, 'scope', 'the scope worker'],
      ['plain', 'public.x', true, 'public.>', 'default', 'spec.default_permissions.pub.allow[0] of NatsAccount'],
    ] as const;
    const check = async ([user, subject, allowed, entry, kind, text]: (typeof table)[number]) => {
      const { code, stdout } = await admin('can-i', user, 'pub', subject, '-o', 'json');
      const answer = JSON.parse(stdout);
      expect([code, answer.allowed, answer.entry?.effective]).toEqual([allowed ? 0 : 1, allowed, entry]);
      expect(answer.origin).toEqual({ kind, text: expect.stringContaining(text) });
      expect(await canPublish(await t.nats.connect(await t.creds(user)), subject)).toBe(allowed);
    };
    await Promise.all(table.map(check));

    const [grouped, wide, wrong] = await Promise.all([
      admin('can-i', 'alice', 'sub', 'jobs', '--queue', 'workers'),
      admin('can-i', 'alice', 'sub', 'news.*'),
      admin('can-i', 'alice', 'pub', 'orders.*'),
    ]);
    expect(grouped.stdout).toMatch(/^yes.*\n {2}entry: sub allow jobs workers\n/);
    expect(wide.stdout).toContain('it gets no messages that match "news.private"');
    expect([wrong.code, wrong.stderr]).toEqual([2, expect.stringContaining('contains a wildcard')]);
  });

  test('can-i tells a tenant what it can, and does not guess the rest', async () => {
    const [guest, needy, bearer] = await Promise.all(
      ['guest', 'needy', 'bearer'].map((user) => tenant('can-i', user, 'pub', 'guest.x')),
    );
    expect([guest!.code, guest!.stdout]).toEqual([
      0,
      expect.stringContaining(`you may not read NatsAccount ${t.ns()}/app`),
    ]);
    expect([needy!.code, needy!.stderr]).toEqual([2, expect.stringContaining('cannot tell')]);
    expect([bearer!.code, bearer!.stderr]).toEqual([
      2,
      expect.stringContaining(`you may not read Secret ${t.ns('team')}/bearer`),
    ]);
  });

  test('describe explains objects and files, and shows no secret', async () => {
    const creds = await t.creds({ kind: 'NatsUser', name: 'bearer', namespace: 'team' });
    writeFileSync(join(folder, 'windows.creds'), Buffer.from(`\ufeff  ${creds.replaceAll('\n', ' \r\n')}`, 'utf16le'));
    const results = await Promise.all([
      admin('describe', `user/${t.ns('team')}/bearer`),
      admin('describe', 'windows.creds', '-o', 'json'),
      noCluster(['describe', '-'], Buffer.from(creds).toString('base64')),
      admin('describe', 'natsacc', 'app'),
      admin('describe', 'userrule/orders'),
    ]);
    const [object, file, alone, account, rule] = results;
    expect(results.map(({ code }) => code)).toEqual([0, 0, 0, 0, 0]);
    for (const { stdout, stderr } of results)
      expect([findSecrets(stdout + stderr), stdout.includes('eyJ')]).toEqual([[], false]);
    expect(object.stdout).toMatch(/Revoked: +no\n[^]*Publishes: +mqtt\.>\n[^]*bearer token[^]*operator \S+\/root O/);
    expect(JSON.parse(file.stdout)).toMatchObject({
      revoked: false,
      problems: [],
      chain: [{ type: 'user' }, { name: `${t.ns()}/app` }, { type: 'operator' }],
    });
    expect(alone.stdout).toMatch(/Revoked: +unknown\n[^]*were not checked/);
    expect(account.stdout).toContain('scope worker: publishes work.{{name()}}.>');
    expect(rule.stdout).toContain('publishes orders.>, except orders.secret');
  });

  test('graph draws imports and unused exports, and keeps subjects as text', async () => {
    const [drawn, partial] = await Promise.all([admin('graph'), json(tenant('graph', '-o', 'json'))]);
    expect(drawn.stdout.split('\n')).toEqual([
      'flowchart LR',
      `  a0["${t.ns()}/app"]`,
      `  a1["${t.ns()}/root-system"]`,
      `  a2["${t.ns('team')}/billing"]`,
      '  a0 -->|"stream orders.#62;, private"| a2',
      '  a0 -.->|"service odd.#34;#93;--#62;x#91;#34;#60;b#62;"| e1(["no importer"])',
      '',
    ]);
    expect(partial.shares).toMatchObject([{ exporter: expect.stringMatching(/^A[A-Z2-7]{55}$/), state: 'unknown' }]);
  });

  test('creds writes files and a context that work, and replaces nothing else', async () => {
    writeFileSync(join(folder, 'seed.txt'), `\ufeff ${ownKey.seed}\r\n`);
    writeFileSync(join(folder, 'notes.txt'), 'mine');
    const results = await Promise.all([
      admin('creds', 'keeper', '--seed', 'seed.txt'),
      admin('creds', 'scoped', '--nats-context', 'work'),
      admin('creds', 'plain', '--out', 'notes.txt'),
      admin('creds', 'plain', '--nats-context', '../escape'),
    ]);
    expect(results.map(({ code }) => code)).toEqual([0, 0, 2, 2]);
    expect(readFileSync(join(folder, 'notes.txt'), 'utf8')).toBe('mine');
    expect(statSync(join(folder, 'keeper.creds')).mode & 0o777).toBe(0o600);
    expect(await t.nats.admits(readFileSync(join(folder, 'keeper.creds'), 'utf8'))).toBe(true);
    expect(JSON.parse(readFileSync(join(folder, 'nats/context/work.json'), 'utf8'))).toMatchObject({
      url: t.nats.url,
      inbox_prefix: '_INBOX_scoped',
    });
    const published = await run(await program('nats'), ['--context', 'work', 'pub', 'work.scoped.1', 'hello'], {
      env: { XDG_CONFIG_HOME: folder },
    });
    expect(published.stdout + published.stderr).toContain('Published 5 bytes');
  });

  // After graph, because a provider adds the callout account, which outlives it.
  test('status shows a provider under its account, and fails while that is not ready', async () => {
    const passwords = { secretRef: { name: 'absent' } };
    const spec = { accountRef: { name: 'app' }, passwords, grants: [{ scope: 'missing' }] };
    const provider = await t.apply(t.object('NatsIdentityProvider', 'people', spec));
    await t.condition(provider, 'Ready', { status: 'False' });
    const { code, stdout } = await admin('status');
    expect(stdout).toMatch(/\/scoped {2}Ready\n│ {3}└── NatsIdentityProvider \S+\/people {2}SecretNotFound\n/);
    expect(code).toBe(1);
  });

  test('rotate waits for the new key, after which the old file is described as revoked', async () => {
    const old = await t.creds('plain');
    writeFileSync(join(folder, 'old.creds'), old);
    const [rotated, refused] = await Promise.all([
      json(admin('rotate', 'plain', '--wait-revoked', '-o', 'json')),
      admin('rotate', 'keeper'),
    ]);
    expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining('spec.publicKey')]);
    const secret = await t.secret('plain');
    expect(secret['key.pub']).toBe(rotated.publicKey);
    expect(await t.nats.admits(secret['user.creds'])).toBe(true);
    await eventually(async () => !(await t.nats.admits(old)));

    const { status } = await t.get({ kind: 'NatsAccount', name: 'app' });
    writeFileSync(join(folder, 'chain.conf'), `${await t.authConf()}\n"${status.jwt}"\n`);
    await t.operatorProcess.stop();
    const [described, asked, unanswered] = await Promise.all([
      noCluster(['describe', 'old.creds', '--trust', 'chain.conf']),
      admin('can-i', 'old.creds', 'pub', 'public.x'),
      admin('rotate', 'plain', '--timeout', '1s'),
    ]);
    expect([described.code, described.stdout]).toEqual([1, expect.stringMatching(/Revoked: +yes/)]);
    expect([asked.code, asked.stdout]).toEqual([1, 'no: it cannot log in, because the user JWT is revoked\n']);
    expect([unanswered.code, unanswered.stderr]).toEqual([1, expect.stringContaining('is the operator running?')]);
  });
});
