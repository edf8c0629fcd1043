import { cpSync, existsSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { markName } from '../../src/cli/render/lock.ts';
import { KeyPair } from '../../src/jwt/keys.ts';
import {
  NatsCluster,
  Process,
  admits,
  canPublish,
  cli,
  closed,
  connect,
  eventually,
  findSecrets,
  natsApiVersion,
  onCleanup,
  program,
  reservePort,
  temporaryDirectory,
} from '../testbed/index.ts';

const object = (kind: string, name: string, spec: object) => ({
  apiVersion: natsApiVersion,
  kind,
  metadata: { name },
  spec,
});
const operator = (spec = {}) => object('NatsOperator', 'op', spec);
const account = (name: string, spec = {}) =>
  object('NatsAccount', name, {
    operatorRef: { name: 'op' },
    allowedUserNamespaces: ['default'],
    ruleRef: { name: 'default-account' },
    ...spec,
  });
const user = (name: string, accountName: string, spec = {}) =>
  object('NatsUser', name, { accountRef: { name: accountName }, ruleRef: { name: 'default-user' }, ...spec });
const publishing = (subject: string) => ({ permissions: { pub: { allow: [subject] } } });
const basics = [operator(), account('shop'), user('a', 'shop')];

class Folder {
  readonly path = join(temporaryDirectory('render'), 'out');

  async attempt(items: object[], ...flags: string[]) {
    const input = JSON.stringify({ apiVersion: 'v1', kind: 'List', items });
    const result = await cli(['render', '-', '--out', this.path, ...flags], { input, allowFailure: true });
    expect(findSecrets(result.stdout + result.stderr)).toEqual([]);
    return result;
  }

  async render(items: object[], ...flags: string[]) {
    const result = await this.attempt(items, ...flags);
    expect(result.code, result.stderr).toBe(0);
    return result;
  }

  file = (name: string) => join(this.path, name);
  read = (name: string) => readFileSync(this.file(name), 'utf8');
  creds = (name: string) => this.read(`creds/default/${name}.creds`);

  /** Shows a file that was written again, even with the same bytes. */
  snapshot() {
    const names = readdirSync(this.path, { recursive: true, encoding: 'utf8' }).filter((name) =>
      statSync(this.file(name)).isFile(),
    );
    return Object.fromEntries(names.map((name) => [name, [this.read(name), statSync(this.file(name)).mtimeMs]]));
  }
}

const admitted = (servers: string, ...creds: string[]) => Promise.all(creds.map((text) => admits(text, { servers })));

test('a plain nats-server admits the creds files, and a second run changes nothing', async () => {
  const out = new Folder();
  const own = KeyPair.generate('user');
  const adopted = KeyPair.generate('account');
  const dir = `./jwt "x"\\ $HOME } # é`;
  const items = [
    operator({ resolver: { dir }, servers: { urls: ['nats://127.0.0.1:1'] } }),
    account('geo', {
      exports: [{ subject: 'ip', type: 'service', allowedAccounts: [{ name: 'shop' }] }],
      keys: { identitySecretRef: { name: 'seed' } },
      leafBundles: [{ name: 'edge' }],
    }),
    account('shop', { imports: [{ accountRef: { name: 'geo' }, subject: 'ip', type: 'service' }] }),
    user('a', 'shop', { ...publishing('ip'), ttl: '30d' }),
    user('b', 'geo'),
    user('c', 'geo', { publicKey: own.publicKey }),
    object('NatsIdentityProvider', 'p', {
      accountRef: { name: 'shop' },
      serviceAccounts: { audiences: ['x'] },
      grants: [{ scope: 's' }],
    }),
    { apiVersion: 'v1', kind: 'Secret', metadata: { name: 'seed' }, stringData: { 'seed.nk': adopted.seed } },
  ];
  expect((await out.render(items)).stderr).toMatch(/warning: NatsIdentityProvider\/p: .*needs a cluster/);
  const first = out.snapshot();
  expect((await out.render(items.toReversed())).stdout).toContain('nothing changed');
  expect(out.snapshot()).toEqual(first);
  const secrets = ['a.creds', 'b.creds', 'c.jwt', 'op-jwt.creds'].map((name) => `creds/default/${name}`);
  expect(Object.keys(first).sort()).toEqual(['auth.conf', ...secrets, 'leaf/op-leaf-edge/auth.conf', 'state.json']);
  for (const name of [...secrets, 'state.json']) expect(statSync(out.file(name)).mode & 0o777).toBe(0o600);
  expect(out.read('auth.conf')).toContain(`${adopted.publicKey}: `);

  const [cwd, port] = [temporaryDirectory(), await reservePort()];
  const server = new Process(
    await program('nats-server'),
    ['-c', out.file('auth.conf'), '-a', '127.0.0.1', '-p', `${port}`],
    { cwd },
  );
  onCleanup(() => server.kill());
  await server.until(() => server.output.includes('Server is ready'));
  expect(existsSync(join(cwd, dir))).toBe(true);
  const servers = `127.0.0.1:${port}`;
  const [a, b] = [await connect(out.creds('a'), { servers }), await connect(out.creds('b'), { servers })];
  b.subscribe('ip', { callback: (_, message) => void message.respond('here') });
  await b.flush();
  expect((await a.request('ip', '', { timeout: 30_000 })).string()).toBe('here');
  expect([await canPublish(a, 'other'), await admits(undefined, { servers })]).toEqual([false, false]);
});

test('edits, removals and rotations take effect in one run, over the JWTs that the server has stored', async () => {
  const out = new Folder();
  const servers = { urls: ['nats://127.0.0.1:1'] };
  const edited = (subject: string) => user('edited', 'shop', { ...publishing(subject), revokeAfter: '1h' });
  const kept = [account('shop'), user('a', 'shop')];
  await out.render([
    operator({ servers }),
    ...kept,
    edited('old'),
    user('removed', 'shop'),
    account('gone', { limits: { disk_storage: '1Mi' } }),
    user('lost', 'gone'),
    account('left', { deletionPolicy: 'Orphan' }),
    user('stray', 'left'),
  ]);
  const [a, old, removed, lost, stray] = ['a', 'edited', 'removed', 'lost', 'stray'].map(out.creds) as [
    string,
    string,
    string,
    string,
    string,
  ];
  const nats = await NatsCluster.start(out.read('auth.conf'));
  expect(await admitted(nats.url, old, removed, lost, stray)).toEqual([true, true, true, true]);
  writeFileSync(out.file('creds/default/mine.creds'), a);

  const { stdout } = await out.render([operator({ servers }), ...kept, edited('new')]);
  expect(stdout).toContain('NatsAccount default/gone is gone');
  expect(readdirSync(out.file('creds/default')).sort()).toEqual([
    'a.creds',
    'edited.creds',
    'mine.creds',
    'op-jwt.creds',
  ]);
  await nats.restart(out.read('auth.conf'));
  expect(out.creds('a')).toBe(a);
  expect(await admitted(nats.url, a, out.creds('edited'))).toEqual([true, true]);
  expect(await admitted(nats.url, old, removed, lost, stray)).toEqual([false, false, false, false]);

  const keys = { signing: [{ name: 'next' }] };
  const rotated = [operator({ servers, keys }), account('shop', { keys, revokeAfter: '1h' }), user('a', 'shop')];
  expect((await out.render(rotated)).stderr).toContain('restart the servers');
  await nats.restart(out.read('auth.conf'));
  expect(await admitted(nats.url, out.creds('a'), a, lost)).toEqual([true, false, false]);
  expect((await out.render(rotated, '--push', nats.url)).stdout).toMatch(/nothing changed.*\nPushed 3 accounts/);
});

test('--push ends open connections on every server, and never replaces a later JWT', async () => {
  const [out, copy] = [new Folder(), new Folder()];
  const before = [
    ...basics,
    user('removed', 'shop'),
    account('gone', { deletionPolicy: 'Purge' }),
    user('lost', 'gone'),
  ];
  await out.render(before);
  cpSync(out.path, copy.path, { recursive: true });
  const nats = await NatsCluster.start(out.read('auth.conf'), { servers: 2, jetstream: false });
  const servers = nats.server(1).url;
  const [a, removed, lost] = await Promise.all(
    ['a', 'removed', 'lost'].map((name) => connect(out.creds(name), { servers })),
  );

  const after = [...basics, account('new'), user('n', 'new')];
  expect((await out.render(after, '--push', nats.url)).stdout).toContain('Pushed 4 accounts to 2 servers.');
  await Promise.all([closed(removed!), closed(lost!)]);
  expect([await canPublish(a!, 'x'), await admits(out.creds('n'), { servers })]).toEqual([true, true]);

  expect(await copy.attempt(before, '--push', nats.url)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('default/shop: a server holds a later JWT'),
  });
  expect(await admitted(servers, copy.creds('removed'), copy.creds('lost'))).toEqual([false, false]);
  // An edit gives the older copy the latest JWTs, which lack the revocations.
  let edits = 0;
  await eventually(async () => {
    const items = before.with(1, account('shop', { tags: [`edit-${edits++}`] }));
    expect((await copy.attempt(items, '--push', nats.url)).stderr).toContain('default/shop: a server holds a JWT that');
  });
  expect(await admitted(servers, copy.creds('removed'))).toEqual([false]);

  const failure = async (folder: Folder, items: object[], url: string) => {
    const { code, stderr } = await folder.attempt(items, '--push', url);
    return `${code} ${stderr}`;
  };
  expect(await failure(out, after.with(0, operator({ tags: ['x'] })), nats.url)).toMatch(
    /^2 .*another operator JWT; restart/s,
  );
  expect(await failure(new Folder(), basics, nats.url)).toMatch(/^2 .*push failed: cannot connect/);
  await nats.stop();
  expect(await failure(out, after, nats.url)).toMatch(/^2 error: the files are written, but .*connection refused/);
});

test('--push works over mutual TLS, and erases the streams of an account under Purge', async () => {
  const out = new Folder();
  const stored = account('gone', { deletionPolicy: 'Purge', limits: { disk_storage: '1Mi', streams: -1 } });
  await out.render([...basics, stored, user('lost', 'gone')]);
  const nats = await NatsCluster.start(out.read('auth.conf'), { tls: 'mutual' });
  const tls = { ...nats.clientTls, host: '127.0.0.1' };
  const client = await connect(out.creds('lost'), { servers: nats.url, tls });
  await (await client.jetstreamManager({ timeout: 30_000 })).streams.add({ name: 'KEPT' });
  const hasStream = () =>
    readdirSync(nats.server().directory, { recursive: true, encoding: 'utf8' }).some((path) => path.endsWith('KEPT'));
  expect(hasStream()).toBe(true);

  const flags = Object.entries(nats.clientTls!).flatMap(([name, pem]) => {
    const file = join(temporaryDirectory(), name);
    writeFileSync(file, String(pem));
    return [`--nats-${name}-file`, file];
  });
  expect((await out.attempt(basics, '--push', nats.url)).code).toBe(2);
  await out.render(basics, '--push', nats.url, ...flags);
  await closed(client);
  await eventually(() => !hasStream());
  await out.render(basics, '--push', nats.url, ...flags);
});

test('a memory resolver takes a new account and a revocation on reload', async () => {
  const out = new Folder();
  const base = [operator({ resolver: { type: 'memory' } }), account('shop')];
  await out.render([...base, user('a', 'shop')]);
  const nats = await NatsCluster.start(out.read('auth.conf'), { jetstream: false });
  const old = out.creds('a');
  expect(await admitted(nats.url, old)).toEqual([true]);
  await out.render([...base, account('new'), user('n', 'new')]);
  await nats.server().reload(out.read('auth.conf'));
  expect(await admitted(nats.url, old, out.creds('n'))).toEqual([false, true]);
});

test('input with errors writes nothing', async () => {
  const out = new Folder();
  expect((await out.attempt([...basics, user('../../b', 'shop')])).code).toBe(1);
  expect(readdirSync(join(out.path, '..'))).toEqual([]);
  await out.render(basics);
  const before = out.snapshot();
  for (const [items, message] of [
    [
      [operator(), account('shop'), user('b', 'shop', { keys: { identitySecretRef: { name: 's' } } })],
      'Secret default/s does not exist',
    ],
    [[], 'no NatsOperator'],
    [[object('NatsOperator', 'renamed', {})], 'holds the keys of default/op'],
    [[...basics, object('NatsOperator', 'second', {})], 'one operator'],
  ] as [object[], string][]) {
    expect(await out.attempt(items)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  }
  expect(out.snapshot()).toEqual(before);
});

test('state that is missing, damaged, older or of a newer format is refused, and lost output is made again', async () => {
  const out = new Folder();
  await out.render([...basics, user('b', 'shop')]);
  const older = out.read('state.json');
  await out.render(basics);
  const [state, authConf, creds] = [out.read('state.json'), out.read('auth.conf'), out.creds('a')];
  for (const [text, message] of [
    [undefined, 'is missing'],
    [state.slice(0, -100), 'is damaged'],
    [state.replace('"generation": 1', '"generation": 2'), 'was edited'],
    [state.replace('"version": 1', '"version": 2'), 'upgrade'],
    [older, 'is older than auth.conf'],
  ] as const) {
    if (text) writeFileSync(out.file('state.json'), text);
    else rmSync(out.file('state.json'));
    const before = out.snapshot();
    expect(await out.attempt(basics)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
    expect(out.snapshot()).toEqual(before);
  }
  writeFileSync(out.file('state.json'), state.replaceAll('\n', '\r\n'));
  for (const name of ['auth.conf', 'creds']) rmSync(out.file(name), { recursive: true });
  await out.render(basics);
  expect([out.read('auth.conf'), out.creds('a')]).toEqual([authConf, creds]);
});

test('runs at once make one set of keys, and only a live run holds the lock', async () => {
  const out = new Folder();
  const runs = await Promise.all([1, 2, 3].map(() => out.attempt(basics)));
  expect(runs.filter(({ stdout }) => stdout.includes('written'))).toHaveLength(1);

  const live = out.file(markName(process.pid));
  writeFileSync(live, '');
  expect(await out.attempt(basics)).toMatchObject({ code: 2, stderr: expect.stringContaining('another render') });
  rmSync(live);
  const ended = new Process('true', []);
  await ended.exited;
  writeFileSync(out.file(markName(ended.pid)), '');
  await out.render(basics);
  expect(readdirSync(out.path).sort()).toEqual(['auth.conf', 'creds', 'state.json']);
});
