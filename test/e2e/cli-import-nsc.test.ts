import { readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { NatsConnection } from 'nats';
import { describe, expect, test } from 'vitest';
import { compact } from '../../src/issuance/compare.ts';
import { parseCreds } from '../../src/jwt/creds.ts';
import { decode } from '../../src/jwt/token.ts';
import {
  NatsCluster,
  canPublish,
  closed,
  eventually,
  findSecrets,
  parseManifests,
  scenario,
  sharedScenario,
  type KubeObject,
} from '../testbed/index.ts';
import { applyImported } from './cli-import/apply.ts';
import { NscStore } from './cli-import/nsc.ts';

const DESK = 'Order Desk';
const secondAfter = (iat: number) => eventually(() => Date.now() / 1000 >= iat + 1);

describe('import nsc, beside a running server', () => {
  const store = new NscStore('Acme Corp');
  const admitted = new Map<string, string>();
  const refused = new Map<string, string>();
  const connections = new Map<string, NatsConnection>();
  let nats: NatsCluster;
  let objects: KubeObject[];
  let remarks: string;

  const t = sharedScenario({}, async (t) => {
    await store.script(`
      add operator 'Acme Corp' --sys --generate-signing-key
      add account '${DESK}'
      edit account '${DESK}' --js-disk-storage 1GiB --js-mem-storage 64MiB --conns 100 --description 'Orders: "é" #1' --tag tier:gold
      add export -a '${DESK}' --subject orders.> --private
      add export -a '${DESK}' --subject quote.* --service --response-type Stream --response-threshold 3s
      add export -a '${DESK}' --subject old.> --private
      add mapping -a '${DESK}' --from legacy.new --to orders.new
      add account billing
      edit account billing --deny-pub secret.>
      add account archive
      add user -a archive early
      add user -a '${DESK}' alice --allow-pub orders.>,legacy.> --allow-pub-response=2 --response-ttl 1m --expiry 1y
      add user -a '${DESK}' billing --source-network 127.0.0.0/8
      add user -a '${DESK}' fired
      revocations add-user -a '${DESK}' -n fired
      add user -a '${DESK}' again
      add user -a billing alice
      add user -a billing seedless`);
    const [desk, billing] = [store.account(DESK).sub, store.account('billing').sub];
    const [plainKey, workerKey, lostKey] = [
      await store.addSigningKey(DESK),
      await store.addSigningKey(DESK),
      await store.addSigningKey(DESK),
    ];
    const again = store.user(DESK, 'again');
    const early = store.user('archive', 'early');
    refused.set('fired', store.creds(DESK, 'fired'));
    refused.set('again, as first issued', store.creds(DESK, 'again'));
    refused.set('early', store.creds('archive', 'early'));
    await store.script(`
      edit signing-key -a '${DESK}' --sk ${workerKey} --role worker --allow-pub work.{{name()}}.> --description Workers
      edit signing-key -a '${DESK}' --sk ${lostKey} --allow-pub audit.> --subs 5
      add user -a '${DESK}' packer -K ${workerKey}
      add user -a '${DESK}' Night_Shift -K ${workerKey}
      add user -a '${DESK}' auditor -K ${lostKey}
      add user -a '${DESK}' signed -K ${plainKey}
      generate activation -a '${DESK}' -s orders.> -t ${billing} -o orders.jwt
      generate activation -a '${DESK}' -s old.> -t ${billing} -o old.jwt
      add import -a billing -u orders.jwt -s desk.orders.>
      add import -a billing -u old.jwt
      add import -a billing --src-account ${desk} --remote-subject quote.* --service
      revocations add-activation -a '${DESK}' -s old.> -t ${billing}
      revocations add-user -a '${DESK}' -n again --at ${again.iat}
      revocations add-user -a archive -u * --at ${early.iat}`);
    await secondAfter(Math.max(again.iat, early.iat));
    await store.script(`
      edit user -a '${DESK}' -n again --deny-pub orders.>
      add user -a archive late`);
    for (const [account, users] of Object.entries({
      [DESK]: ['alice', 'billing', 'again', 'packer', 'Night_Shift', 'auditor', 'signed'],
      billing: ['alice', 'seedless'],
      archive: ['late'],
      SYS: ['sys'],
    })) {
      for (const user of users) admitted.set(`${account}/${user}`, store.creds(account, user));
    }
    nats = await NatsCluster.start(await store.serverConfig());
    for (const [name, creds] of admitted) connections.set(name, await nats.connect(creds));

    const operator = decode(store.operatorJwt, 'operator');
    for (const key of [operator.sub, billing, lostKey, store.user('billing', 'seedless').sub]) store.loseSeed(key);
    rmSync(store.credsFile('billing', 'seedless'));
    const { code, stdout, stderr } = await store.import('--servers', nats.urls.join(','));
    expect(code, stderr).toBe(0);
    remarks = stderr;
    objects = await applyImported(t, stdout);
    for (const object of objects) await t.ready(object);
  });
  const find = (kind: string, name: string) => t.get({ kind, name, namespace: t.ns() });

  test('names become object names that do not clash', () => {
    const named = (kind: string) => objects.filter((each) => each.kind === kind).map(({ metadata }) => metadata.name);
    expect(named('NatsOperator')).toEqual(['acme-corp']);
    expect(named('NatsAccount')).toEqual(['order-desk', 'sys', 'archive', 'billing']);
    expect(named('NatsUser').sort()).toEqual([
      ...['again', 'auditor', 'billing-alice', 'late', 'night-shift', 'order-desk-alice', 'order-desk-billing'],
      ...['packer', 'seedless', 'signed', 'sys-sys'],
    ]);
  });

  test('the operator JWT keeps its bytes, and no restart is asked for', async () => {
    const operator = await find('NatsOperator', 'acme-corp');
    expect(operator.status.jwt).toBe(store.operatorJwt);
    await t.condition(operator, 'RestartRequired', { status: 'False' });
  });

  test('the server has new account JWTs with the same claims', async () => {
    for (const [name, object] of Object.entries({
      [DESK]: 'order-desk',
      SYS: 'sys',
      billing: 'billing',
      archive: 'archive',
    })) {
      const before = store.account(name);
      const { status } = await find('NatsAccount', object);
      expect(nats.server().storedJwt(before.sub)).toBe(status.jwt);
      const after = decode(status.jwt as string, 'account');
      const { signing_keys: keys = [], imports, ...claims } = compact(before.nats);
      const { signing_keys: keysAfter, ...claimsAfter } = after.nats;
      expect([after.sub, after.name]).toEqual([before.sub, name]);
      expect(claimsAfter).toEqual({ ...claims, imports: imports?.filter(({ subject }) => subject !== 'old.>') });
      for (const key of keys) {
        const unlimited = { subs: -1, data: -1, payload: -1 };
        expect(keysAfter).toContainEqual(
          typeof key === 'string' ? key : { ...key, template: { ...unlimited, ...key.template } },
        );
      }
    }
  });

  test('open connections stay, old credentials work, and revoked ones do not', async () => {
    for (const [name, connection] of connections) {
      await expect(connection.flush(), name).resolves.not.toThrow();
      expect(await nats.admits(admitted.get(name)), name).toBe(true);
    }
    for (const [name, creds] of refused) expect(await nats.admits(creds), name).toBe(false);
  });

  test('new credentials have the same keys and may do the same', async () => {
    const subjects = ['orders.new', 'work.packer.1', 'work.Night_Shift.1', 'work.night-shift.1', 'audit.1', 'secret.1'];
    const reach = async (connection: NatsConnection) => {
      const allowed = [];
      for (const subject of subjects) if (await canPublish(connection, subject)) allowed.push(subject);
      return allowed;
    };
    for (const [old, object, allowed] of [
      [`${DESK}/alice`, 'order-desk-alice', ['orders.new']],
      [`${DESK}/packer`, 'packer', ['work.packer.1']],
      [`${DESK}/Night_Shift`, 'night-shift', ['work.Night_Shift.1']],
      [`${DESK}/auditor`, 'auditor', ['audit.1']],
      [`${DESK}/again`, 'again', subjects.slice(1)],
      ['billing/alice', 'billing-alice', subjects.slice(0, -1)],
    ] as const) {
      const creds = await t.creds(object);
      const [before, after] = [parseCreds(admitted.get(old)!).claims, parseCreds(creds).claims];
      expect(after.sub === before.sub, object).toBe(object !== 'again');
      expect(after.exp).toBe(before.exp);
      expect(await reach(await nats.connect(admitted.get(old))), old).toEqual(allowed);
      expect(await reach(await nats.connect(creds)), object).toEqual(allowed);
    }
    expect((await find('NatsUser', 'packer')).spec.scope).toBe('worker');
    expect((await find('NatsUser', 'seedless')).status.publicKey).toBe(store.user('billing', 'seedless').sub);
  });

  test('a mapped message crosses the private export on its old activation', async () => {
    const importer = await nats.connect(await t.creds('billing-alice'));
    const received: string[] = [];
    importer.subscribe('desk.>', { callback: (_, message) => received.push(message.subject) });
    await importer.flush();
    connections.get(`${DESK}/alice`)!.publish('legacy.new');
    await eventually(() => expect(received).toEqual(['desk.orders.new']));
  });

  test('what was left out or changed is listed, without a secret', () => {
    for (const expected of [
      /operator "Acme Corp": the seed of its identity is missing/,
      /account "billing": the seed of its identity A\w+ is missing/,
      /account "billing": the import of "old.>" .* its activation is revoked/,
      /user "fired" .* it is revoked/,
      /user "early" .* all users \(\*\)/,
      /user "again" .* gets a new key/,
      /user "Night_Shift" .* \{\{name\(\)\}\}/,
      /user "auditor" .* the seed of its scope's key is missing/,
      /user "seedless" .* its seed is missing/,
    ]) {
      expect(remarks).toMatch(expected);
    }
    expect(remarks).not.toMatch(/To do|Edit before|<hidden>|redacted/i);
    expect(findSecrets(remarks, new Set())).toEqual([]);
  });

  test('deleting an adopted user ends the credentials that nsc handed out', async () => {
    await t.delete(await find('NatsUser', 'signed'));
    await closed(connections.get(`${DESK}/signed`)!);
    expect(await nats.admits(admitted.get(`${DESK}/signed`))).toBe(false);
  });

  test('withdrawing the own namespace ends its users', async () => {
    await t.patch(await find('NatsAccount', 'archive'), { spec: { allowUsersInOwnNamespace: false } });
    await closed(connections.get('archive/late')!);
    await t.condition(await find('NatsUser', 'late'), 'Ready', { status: 'False', reason: 'NamespaceNotAllowed' });
  });
});

describe('import nsc', () => {
  async function smallStore(operatorFlags = '') {
    const store = new NscStore('small');
    await store.script(`
      add operator small --sys ${operatorFlags}
      add account app
      add user -a app alice`);
    return store;
  }

  test.each([
    ['only identity seeds', false],
    ['no seed of the system account, once its JWT is sent by hand', true],
  ])('adopts a store with %s', async (_, seedless) => {
    const [t, store] = await Promise.all([scenario(), smallStore()]);
    const nats = await NatsCluster.start(await store.serverConfig());
    const system = store.account('SYS');
    store.loseSeed(system.nats.signing_keys![0] as string);
    if (seedless) store.loseSeed(system.sub);
    const { stdout, stderr } = await store.import('--servers', nats.urls.join(','));
    expect(stderr.includes('$SYS.REQ.CLAIMS.UPDATE')).toBe(seedless);
    const objects = await applyImported(t, stdout);
    if (seedless) {
      const ref = { kind: 'NatsAccount', name: 'sys', namespace: t.ns() };
      const jwt = await eventually(async () => (await t.get(ref)).status?.jwt ?? null);
      const connection = await nats.connect(store.creds('SYS', 'sys'));
      await connection.request('$SYS.REQ.CLAIMS.UPDATE', jwt, { timeout: 20_000 });
    }
    for (const object of objects) await t.ready(object);
    for (const creds of [store.creds('app', 'alice'), store.creds('SYS', 'sys'), await t.creds('alice')]) {
      expect(await nats.admits(creds)).toBe(true);
    }
  });

  test('reads files as Windows saves them, and reports a damaged one', async () => {
    const store = await smallStore();
    const clean = await store.import();
    const files = readdirSync(store.home, { recursive: true, encoding: 'utf8' }).filter((name) =>
      /\.(jwt|nk|creds)$/.test(name),
    );
    for (const [index, name] of files.entries()) {
      const text = `\ufeff ${readFileSync(join(store.home, name), 'utf8')} \n`.replaceAll('\n', '\r\n');
      writeFileSync(join(store.home, name), text, index % 2 ? 'utf16le' : 'utf8');
    }
    expect(parseManifests(clean.stdout)).toHaveLength(10);
    expect(await store.import('--strict')).toEqual(clean);

    writeFileSync(store.accountFile('app', 'users', 'alice.jwt'), 'cut short');
    const damaged = await store.import('--strict');
    expect([damaged.code, parseManifests(damaged.stdout).length]).toEqual([1, 8]);
    expect(damaged.stderr).toMatch(/alice\.jwt: this is not a JWT/);
  });

  test('does not revive what strict signing refuses, and stops where nothing can sign', async () => {
    const store = await smallStore('--generate-signing-key');
    const { sub, nats } = decode(store.operatorJwt, 'operator');
    const userFile = store.accountFile('app', 'users', 'alice.jwt');
    const signedByIdentity = readFileSync(userFile);
    await store.script(`
      edit user -a app -n alice --tag resigned -K ${await store.addSigningKey('app')}
      edit account app --conns 6 -K ${nats.signing_keys![0]}
      edit operator --require-signing-keys`);
    writeFileSync(userFile, signedByIdentity);
    const strict = await store.import();
    expect(strict.stderr).toMatch(/user "alice" .* the operator requires signing keys/);
    expect(strict.stdout).not.toMatch(/name: alice/);

    store.loseSeed(nats.signing_keys![0]!);
    expect(await store.import()).toMatchObject({
      code: 2,
      stdout: '',
      stderr: expect.stringContaining('--sk generate'),
    });
    store.loseSeed(sub);
    expect(await store.import()).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining('give --keys') });

    await store.run('add operator other');
    expect((await store.import()).stderr).toMatch(/choose an operator with --operator; .* "other", "small"/);
    expect((await store.import('--operator', 'other')).stderr).toMatch(/system account: none is known/);
  });
});
