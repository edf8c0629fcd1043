// src/jwt against the programs that define the format: nats-server and nsc.
import type { NatsConnection } from 'nats';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import type { AccountBody, Export, UserBody } from '../../src/jwt/claims.ts';
import { findJwt, formatCreds, parseCreds } from '../../src/jwt/creds.ts';
import { KeyPair } from '../../src/jwt/keys.ts';
import { expandTemplate } from '../../src/jwt/templates.ts';
import { decode, encode } from '../../src/jwt/token.ts';
import { validateAccount } from '../../src/jwt/validate-account.ts';
import { validateOperator } from '../../src/jwt/validate-operator.ts';
import { validatePermissionLimits } from '../../src/jwt/validate-user.ts';
import { SealedChannel } from '../../src/login-server/sealed-channel.ts';
import { canPublish } from '../testbed/nats-client.ts';
import { NatsCluster } from '../testbed/nats-cluster.ts';
import { run, temporaryDirectory } from '../testbed/process.ts';
import { program } from '../testbed/programs.ts';

const iat = Math.floor(Date.now() / 1000);
const timeout = 30_000;
const unlimited = { subs: -1, payload: -1 };
const operator = KeyPair.generate('operator');

function newAccount(body: Partial<AccountBody> = {}, key = KeyPair.generate('account')) {
  const nats: AccountBody = { type: 'account', limits: { ...unlimited, conn: -1, imports: -1, exports: -1 }, ...body };
  const jwt = encode({ sub: key.publicKey, name: 'shop', iat, nats }, operator);
  return { key, id: key.publicKey, jwt, problems: validateAccount(nats, key.publicKey) };
}
type Account = ReturnType<typeof newAccount>;

function newCreds(signer: KeyPair, body: Partial<UserBody> = unlimited, key = KeyPair.generate('user')) {
  const jwt = encode({ sub: key.publicKey, name: 'ada', iat, nats: { type: 'user', ...body } }, signer);
  return formatCreds(jwt, key.seed);
}

describe('nats-server', () => {
  const system = newAccount();
  let cluster: NatsCluster;
  let admin: NatsConnection;

  const ask = async (subject: string, payload = '') => (await admin.request(subject, payload, { timeout })).json<any>();
  async function push(account: Account) {
    expect(await ask('$SYS.REQ.CLAIMS.UPDATE', account.jwt)).toMatchObject({ data: { code: 200 } });
    return account;
  }
  /** The account as the server runs it. CONNZ makes the server load it. */
  async function loaded({ id }: Account) {
    await ask(`$SYS.REQ.ACCOUNT.${id}.CONNZ`);
    return (await ask(`$SYS.REQ.ACCOUNT.${id}.INFO`)).data;
  }

  beforeAll(async () => {
    const operatorJwt = encode(
      { sub: operator.publicKey, iat, nats: { type: 'operator', system_account: system.id } },
      operator,
    );
    const authConf = `operator: "${operatorJwt}"
      resolver: { type: full, dir: "./jwt", allow_delete: true }
      resolver_preload: { ${system.id}: "${system.jwt}" }`;
    cluster = await NatsCluster.start(authConf, { jetstream: false });
    admin = await cluster.connect(newCreds(system.key));
  });

  it('admits our user with its permissions, and not with the wrong seed', async () => {
    const account = await push(newAccount({ description: 'é日本' }));
    const creds = newCreds(account.key, { ...unlimited, pub: { allow: ['orders.>'] } });
    const client = await cluster.connect(creds);
    expect([await canPublish(client, 'orders.new'), await canPublish(client, 'bills.new')]).toEqual([true, false]);
    expect(await cluster.admits(formatCreds(findJwt(creds)!, KeyPair.generate('user').seed))).toBe(false);
    expect((await loaded(account)).decoded_jwt.nats.description).toBe('é日本');
  });

  it('expands a template as we do', async () => {
    const signer = KeyPair.generate('account');
    const allow = ['{{account-name()}}.in_{{ name() }}', '{{tag(Team)}}.{{account-tag(zone)}}', 'a.{{tag(missing)}}'];
    allow.push('{{account-subject()}}.{{subject()}}', 'twice.{{tag(team)}}.{{tag(team)}}');
    const [tags, accountTags] = [['team:red', 'team:blue'], ['zone:eu']];
    const scope = { kind: 'user_scope', key: signer.publicKey, template: { pub: { allow } } } as const;
    const account = await push(newAccount({ tags: accountTags, signing_keys: [scope] }));
    const user = KeyPair.generate('user');
    const client = await cluster.connect(newCreds(signer, { issuer_account: account.id, tags }, user));
    const values = { name: 'ada', subject: user.publicKey, accountName: 'shop', accountSubject: account.id };
    const subjects = allow.flatMap((entry) => expandTemplate(entry, { ...values, tags, accountTags }));
    expect(account.problems).toEqual([]);
    expect(subjects).toHaveLength(6);
    for (const subject of subjects) expect(await canPublish(client, subject), subject).toBe(true);
    for (const subject of ['twice.red.blue', 'a.x']) expect(await canPublish(client, subject), subject).toBe(false);
  });

  it('carries a private service on our activation token', async () => {
    const exporter = await push(newAccount({ exports: [{ subject: 'geo', type: 'service', token_req: true }] }));
    const key = KeyPair.generate('account');
    const token = encode(
      { sub: key.publicKey, iat, nats: { type: 'activation', subject: 'geo', kind: 'service' } },
      exporter.key,
    );
    await push(newAccount({ imports: [{ subject: 'geo', type: 'service', account: exporter.id, token }] }, key));
    const service = await cluster.connect(newCreds(exporter.key));
    service.subscribe('geo', { callback: (_, message) => void message.respond('here') });
    await service.flush();
    const client = await cluster.connect(newCreds(key));
    expect((await client.request('geo', '', { timeout })).string()).toBe('here');
  });

  it('exchanges a sealed auth callout with us', async () => {
    const [service, curve] = [KeyPair.generate('user'), KeyPair.generate('curve')];
    const account = await push(
      newAccount({ authorization: { auth_users: [service.publicKey], xkey: curve.publicKey } }),
    );
    const connection = await cluster.connect(newCreds(account.key, unlimited, service));
    const requests = connection.subscribe('$SYS.REQ.USER.AUTH', { max: 1, timeout });
    await connection.flush();
    const login = cluster.connect(newCreds(account.key), { name: 'é日本' });
    for await (const message of requests) {
      const opened = new SealedChannel(curve.seed).open(
        Buffer.from(message.data),
        message.headers!.get('Nats-Server-Xkey'),
      )!;
      const { nats: request } = decode(opened.text, 'authorization_request');
      expect(request.connect_opts.name).toBe('é日本');
      const about = { sub: request.user_nkey, iat };
      const jwt = encode({ ...about, nats: { type: 'user', ...unlimited, pub: { allow: ['granted'] } } }, account.key);
      const nats = { type: 'authorization_response', jwt } as const;
      message.respond(opened.seal(encode({ ...about, aud: request.server_id.id, nats }, account.key)));
    }
    const client = await login;
    expect([await canPublish(client, 'granted'), await canPublish(client, 'other')]).toEqual([true, false]);
  });

  it('deletes an account on our generic token', async () => {
    const { id } = await push(newAccount());
    expect(cluster.server().storedJwt(id)).not.toBeNull();
    const token = encode({ sub: operator.publicKey, iat, nats: { type: 'generic', accounts: [id] } }, operator);
    expect(await ask('$SYS.REQ.CLAIMS.DELETE', token)).toMatchObject({ data: { code: 200 } });
    expect(cluster.server().storedJwt(id)).toBeNull();
  });

  it.each([
    ['a.*', 'b.$1', true],
    ['a.*.*.>', 'b.{{Wildcard(2)}}.>', true],
    ['a.*', '$JS.b', true],
    ['a.*.*', 'b.{{partition(10,1,2)}}', true],
    ['a', 'b.{{partition(3)}}.{{random(3)}}', true],
    ['a.*', '{{split(1,-)}}.{{splitFromLeft(1,2)}}.{{SliceFromRight(1,2)}}.{{left(1,1)}}', true],
    ['a.*', 'b.$2', false],
    ['a.*', 'b.{{wildcard(2)}}', false],
    ['a.*', 'b.{{wildcard()}}', false],
    ['a.*', 'b.{{WILDCARD(1)}}', false],
    ['a.*', 'b.{{partition(10,2)}}', false],
    ['a.*', 'b.{{partition(4294967296,1)}}', false],
    ['a.*', 'b.{{split(1)}}', false],
    ['a.*', 'b.{{left(1,x)}}', false],
    ['a.*', 'b.*', false],
    ['a.>', 'b', false],
    ['a', 'b.$1', false],
    ['a.>.b', 'b.>', false],
  ])('agrees with us on mapping %s to %s: %s', async (source, subject, works) => {
    const account = newAccount({ mappings: { [source]: [{ subject }] } });
    const stored = (await ask('$SYS.REQ.CLAIMS.UPDATE', account.jwt)).data?.code === 200;
    const server = stored && source in ((await loaded(account))?.mappings ?? {});
    expect({ server, we: account.problems.length === 0 }).toEqual({ server: works, we: works });
  });

  it.each<[string, Partial<Export>, boolean]>([
    ['single replies', {}, true],
    ['streamed replies', { response_type: 'Stream' }, false],
    ['results sent to the service itself', { subject: 'results' }, false],
  ])('agrees with us on latency tracking for %s', async (_, fields, works) => {
    const service_latency = { sampling: 50, results: 'results' };
    const account = await push(
      newAccount({ exports: [{ subject: 'a', type: 'service', service_latency, ...fields }] }),
    );
    const server = (await loaded(account)).exports[0].service_latency !== undefined;
    expect({ server, we: account.problems.length === 0 }).toEqual({ server: works, we: works });
  });
});

describe('nsc', () => {
  let home: string;
  async function nsc(command: string, ...rest: string[]) {
    const directories = ['HOME', 'XDG_CONFIG_HOME', 'XDG_DATA_HOME', 'NSC_HOME', 'NKEYS_PATH'];
    const env = Object.fromEntries(directories.map((name) => [name, join(home, name)]));
    const args = [...command.split(' '), ...rest];
    return (await run(await program('nsc'), args, { cwd: home, env: { ...env, NSC_NO_GITHUB_UPDATES: '1' } })).stdout;
  }
  const tokenOf = async (what: string) => findJwt(await nsc(`describe ${what} --raw`))!;

  beforeAll(async () => {
    home = temporaryDirectory('nsc');
    await nsc('add operator main --sys --generate-signing-key');
    await nsc('add account shop');
    await nsc('edit account shop --description é日本 --js-tier 1 --js-disk-storage 1000');
    await nsc('add export --account shop --service --private --subject geo.* --latency seen --sampling header');
    await nsc('add mapping --account shop --from old --to new --weight 40');
    await nsc('edit signing-key --account shop --sk generate --role worker --allow-pub in.{{name()}}');
    await nsc('add user ada --account shop --allow-pub a.> --allow-pub-response --source-network 10.0.0.0/8');
  });

  it('signs operators and accounts that we read and find valid', async () => {
    const main = decode(await tokenOf('operator'), 'operator');
    const system = decode(await tokenOf('account SYS'), 'account');
    const shop = decode(await tokenOf('account shop'), 'account');
    expect(main.nats.system_account).toBe(system.sub);
    expect(shop.nats).toMatchObject({
      description: 'é日本',
      limits: { conn: -1, tiered_limits: { R1: { disk_storage: 1000 } } },
      exports: [{ subject: 'geo.*', token_req: true, service_latency: { sampling: 'headers', results: 'seen' } }],
      mappings: { old: [{ subject: 'new', weight: 40 }] },
      signing_keys: [{ role: 'worker', template: { pub: { allow: ['in.{{name()}}'] } } }],
    });
    expect(validateOperator(main.nats)).toEqual([]);
    for (const { nats, sub } of [system, shop]) expect(validateAccount(nats, sub)).toEqual([]);
  });

  it('writes the creds file that we write', async () => {
    const text = await nsc('generate creds --account shop --name ada');
    const { jwt, seed, claims } = parseCreds(text);
    expect(claims.nats).toMatchObject({ pub: { allow: ['a.>'] }, resp: { max: 1 }, src: ['10.0.0.0/8'] });
    expect(validatePermissionLimits(claims.nats)).toEqual([]);
    expect(formatCreds(jwt, seed).trimEnd()).toBe(text.trimEnd());
  });

  it('signs an activation that fits our import', async () => {
    const key = KeyPair.generate('account');
    const command = 'generate activation --account shop --subject geo.* --target-account';
    const token = findJwt(await nsc(command, key.publicKey))!;
    const entry = { subject: 'geo.ip', type: 'service', account: decode(token, 'activation').iss, token } as const;
    expect(newAccount({ imports: [entry] }, key).problems).toEqual([]);
    expect(newAccount({ imports: [entry] }).problems).toMatchObject([{ path: ['imports', 0, 'token'] }]);
  });

  it('reads what we sign', async () => {
    const { jwt } = newAccount({ description: 'é日本' });
    writeFileSync(join(home, 'ours.jwt'), jwt);
    expect(JSON.parse(await nsc('describe jwt --json --file ours.jwt'))).toMatchObject(decode(jwt));
  });
});
