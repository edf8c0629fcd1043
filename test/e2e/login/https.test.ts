// The HTTPS endpoints. Every answer is held to docs/reference/openapi.yaml.
import { X509Certificate, sign } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { request } from 'node:https';
import { text } from 'node:stream/consumers';
import type { TLSSocket } from 'node:tls';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { load } from 'js-yaml';
import { nkeys } from 'nats';
import { decode } from 'nats-jwt';
import { describe, expect, test } from 'vitest';
import { formatCreds } from '../../../src/jwt/creds.ts';
import type { Certificate, CertificateOptions } from '../../testbed/certificates.ts';
import { CertificateAuthority, canPublish, cli, closed, eventually, repositoryPath } from '../../testbed/index.ts';
import { type ProductProcess, sharedScenario } from '../../testbed/index.ts';
import { decisions, ownPrefix, provider, startLoginServer } from './fixture.ts';
import { TestIssuer } from './issuer.ts';
import { httpsFlags } from './stack.ts';

const description: any = load(readFileSync(repositoryPath('docs/reference/openapi.yaml'), 'utf8'));
const ajv = new Ajv2020({ strict: false, validateFormats: false }).addSchema(description, 'api');
const [TOKEN, DEVICE] = Object.keys(description.paths) as [string, string];
const ORIGIN = 'https://app.example.com';

function expectConforms(content: any, value: unknown) {
  const validate = ajv.getSchema(`api${content['application/json'].schema.$ref}`)!;
  expect(validate(value) || validate.errors).toBe(true);
}

interface CallOptions extends Partial<Certificate> {
  method?: string;
  headers?: Record<string, string>;
  to?: ProductProcess;
}

describe('the HTTPS endpoints', () => {
  let server: ProductProcess;
  let authority: CertificateAuthority;
  let fleet: CertificateAuthority;
  let issuer: TestIssuer;
  let tls: ReturnType<typeof httpsFlags>;
  const seen = new Set<number>();

  const t = sharedScenario({ namespaces: ['main', 'team'] }, async (t) => {
    await t.bootstrap({ jetstream: false, spec: { allowedAccountNamespaces: [t.ns('team')] } });
    [authority, fleet] = [await CertificateAuthority.create(), await CertificateAuthority.create()];
    issuer = await TestIssuer.start(authority);
    const byKey = { name: 'keyed', bearer_token: true, permissions: { pub: { allow: ['keyed.{{subject()}}'] } } };
    const scopes = [ownPrefix('member'), ownPrefix('web', { bearer_token: true }), byKey];
    const returned = { subjectPrefix: 'member.{{tag(user)}}', streamMappings: { logs: 'LOGS_{{tag(user)}}' } };
    const devices = {
      certificates: { caSecretRef: { name: 'ca', key: 'fleet' } },
      grants: [{ scope: 'member', tags: { user: 'identity' }, ...returned }],
    };
    const oidc = { issuer: issuer.url, audiences: ['nats'], caSecretRef: { name: 'ca' } };
    const grants = ['member', 'web', 'keyed'].map((scope) => ({
      match: { scope },
      scope,
      tags: { user: 'sub' },
      ...returned,
    }));
    const pods = { serviceAccounts: { audiences: ['nats'] }, grants: [{ scope: 'member', tags: { user: 'name' } }] };
    await t.apply([
      ...['main', 'team'].flatMap((namespace) => [
        t.account('app', { scopes }, namespace),
        t.secretManifest('ca', { 'ca.crt': authority.cert, fleet: fleet.cert }, namespace),
      ]),
    ]);
    const providers = await t.apply([
      provider(t, 'people', { oidc, grants, serverUrls: ['wss://nats.example.com'] }),
      provider(t, 'down', { oidc: { ...oidc, audiences: ['down'], caSecretRef: undefined }, grants }),
      provider(t, 'pods', pods),
      provider(t, 'fleet', devices),
      provider(t, 'own-fleet', devices, 'team'),
    ]);
    for (const each of providers) await t.ready(each);
    tls = httpsFlags(await authority.issueForLoopback());
    server = await startLoginServer(t, [...tls.args, '--cors-origin', ORIGIN]);
  });

  async function call(path: string, body: unknown, { method = 'POST', to = server, ...options }: CallOptions = {}) {
    const url = `https://${await to.address('https')}${path}`;
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const sent = request(url, { method, ca: authority.cert, agent: false, ...options }, resolve).on('error', reject);
      sent.end(typeof body === 'string' ? body : JSON.stringify(body));
    });
    const served = (response.socket as TLSSocket).getPeerCertificate().fingerprint256;
    const { statusCode: status = 0, headers } = response;
    const answer = JSON.parse((await text(response)) || 'null');
    const operation = description.paths[path.startsWith('/discovery') ? DEVICE : path]?.[method.toLowerCase()];
    if (operation && method === 'POST') {
      const documented = operation.responses[status];
      expect(documented, `${status} is documented`).toBeDefined();
      expectConforms(description.components.responses[documented.$ref.split('/').pop()].content, answer);
      if (status === 200) expectConforms(operation.requestBody.content, body);
      seen.add(status);
    }
    return { status, headers, answer, served };
  }

  function newKey() {
    const pair = nkeys.createUser();
    return { publicKey: pair.getPublicKey() as string, seed: Buffer.from(pair.getSeed()).toString() };
  }

  async function bootstrap(certificate: Certificate, resource: string, service = 'fleet', signer = certificate.key) {
    const { publicKey, seed } = newKey();
    const signature = sign('sha256', Buffer.from(publicKey), signer).toString('base64');
    const path = `/discovery/api/v1/jwt/${encodeURIComponent(service)}/${encodeURIComponent(resource)}`;
    return { ...(await call(path, { publicKey, signature }, certificate)), seed };
  }

  test('a token buys a JWT that works only with the seed of the key that was sent', async () => {
    const { publicKey, seed } = newKey();
    const exp = Math.floor(Date.now() / 1000) + 600;
    const token = await issuer.token({ scope: 'member', sub: 'a.b', exp });
    const { answer, headers } = await call(TOKEN, { token, publicKey });
    expect(answer).toMatchObject({ bearer: false, name: 'a.b', natsServers: ['wss://nats.example.com'] });
    expect(answer).toMatchObject({ subjectPrefix: 'member.a=2eb', streamMappings: { logs: 'LOGS_a=2eb' } });
    expect(headers['cache-control']).toBe('no-store');
    expect([decode(answer.jwt).exp, Date.parse(answer.expiresAt) / 1000]).toEqual([exp, exp]);
    const connection = await t.nats.connect(formatCreds(answer.jwt, seed));
    expect(await canPublish(connection, `${answer.subjectPrefix}.hello`)).toBe(true);
    expect(await canPublish(connection, 'member.a.b.hello')).toBe(false);
    expect(await t.nats.admits(answer.jwt)).toBe(false);
    expect(await t.nats.admits(formatCreds(answer.jwt, newKey().seed))).toBe(false);
  });

  test('a ServiceAccount token may come in the Authorization header', async () => {
    const token = await t.cluster.serviceAccountToken(
      { name: 'login-server', namespace: t.ns() },
      { audiences: ['nats'] },
    );
    const { publicKey, seed } = newKey();
    const { answer } = await call(TOKEN, { publicKey }, { headers: { authorization: `Bearer ${token}` } });
    expect(answer).toMatchObject({ name: `${t.ns()}/login-server`, natsServers: t.nats.urls });
    expect(await t.nats.admits(formatCreds(answer.jwt, seed))).toBe(true);
  });

  test('only a bearer scope gives a bearer JWT, and never under a key that the caller picks', async () => {
    const { answer } = await call(TOKEN, { token: await issuer.token({ scope: 'web' }) });
    expect(await canPublish(await t.nats.connect(answer.jwt), 'web.alice.hello')).toBe(true);
    const bound = await call(TOKEN, { token: await issuer.token({ scope: 'member' }) });
    expect(bound).toMatchObject({ status: 400, answer: { message: expect.stringContaining('send publicKey') } });
    const { publicKey } = newKey();
    const keyed = await call(TOKEN, { token: await issuer.token({ scope: 'keyed' }), publicKey });
    expect(await canPublish(await t.nats.connect(keyed.answer.jwt), `keyed.${publicKey}`)).toBe(false);
  });

  test('wrong requests get the documented refusals', async () => {
    const token = await issuer.token({ scope: 'web' });
    const { seed } = newKey();
    const cases: [unknown, number, string][] = [
      ['{', 400, 'bad_request'],
      [[], 400, 'bad_request'],
      [{ token, publicKey: seed }, 400, 'bad_request'],
      [{}, 401, 'no_credential'],
      [{ token: await issuer.token({ scope: 'web', aud: 'other' }) }, 401, 'invalid_credential'],
      [{ token: await issuer.token({ scope: 'none' }) }, 403, 'no_grant'],
      [{ token: 'x'.repeat(20_000) }, 413, 'too_large'],
      [{ token, padding: 'x'.repeat(40_000) }, 413, 'too_large'],
      [{ token: await issuer.token({ scope: 'web', aud: 'down' }) }, 503, 'unavailable'],
    ];
    for (const [body, status, error] of cases)
      expect(await call(TOKEN, body)).toMatchObject({ status, answer: { error } });
    const chunked = await call(TOKEN, 'x'.repeat(40_000), { headers: { 'transfer-encoding': 'chunked' } });
    expect(chunked.status).toBe(413);
    expect((await call('/other', {})).status).toBe(404);
    expect((await call(TOKEN, '', { method: 'GET' })).status).toBe(405);
  });

  test('only pages of listed origins may call, and only the token endpoint', async () => {
    const body = { token: await issuer.token({ scope: 'web' }) };
    const from = (origin: string, path = TOKEN, method = 'POST') =>
      call(path, method === 'POST' ? body : '', { method, headers: { origin } });
    const allowed = { 'access-control-allow-origin': ORIGIN };
    expect(await from(ORIGIN, TOKEN, 'OPTIONS')).toMatchObject({ status: 204, headers: allowed });
    expect(await from(ORIGIN)).toMatchObject({ status: 200, headers: allowed });
    for (const { status, headers } of [
      await from(`${ORIGIN}.evil.example`),
      await from('null', TOKEN, 'OPTIONS'),
      await from(ORIGIN, '/discovery/api/v1/jwt/fleet/one'),
    ]) {
      expect(status).toBe(403);
      expect(headers).not.toHaveProperty('access-control-allow-origin');
    }
  });

  test.each<[CertificateOptions, string]>([
    [{ emails: ['one@fleet.example'], dnsNames: ['one'] }, 'one@fleet.example'],
    [{ dnsNames: ['two.fleet.example'] }, 'two.fleet.example'],
    [{ subject: 'O=Fleet\\, Inc, CN=three', extendedKeyUsages: [] }, 'CN=three,O=Fleet\\, Inc'],
  ])('a device with %j is %s', async (options, identity) => {
    const notAfter = new Date((Math.floor(Date.now() / 1000) + 900) * 1000);
    const { answer, seed } = await bootstrap(await fleet.issue({ ...options, notAfter }), identity);
    expect(Date.parse(answer.expiresAt)).toBe(notAfter.getTime());
    expect(await canPublish(await t.nats.connect(formatCreds(answer.jwt, seed)), `${answer.subjectPrefix}.x`)).toBe(
      true,
    );
  });

  test('a device may come with an intermediate CA, and may name a tenant', async () => {
    const intermediate = await CertificateAuthority.create({}, fleet);
    const { cert, key } = await intermediate.issue({ dnsNames: ['one'] });
    const device = { cert: cert + intermediate.cert, key };
    const { answer } = await bootstrap(device, 'one', `${t.ns('team')}/own-fleet`);
    const team = await t.get({ kind: 'NatsAccount', name: 'app', namespace: 'team' });
    expect(decode<any>(answer.jwt).nats.issuer_account).toBe(team.status.publicKey);
    expect((await bootstrap(device, 'one', 'own-fleet')).status).toBe(401);
    expect((await bootstrap({ cert, key }, 'one')).status).toBe(401);
  });

  test('wrong certificates, resources and signatures are refused', async () => {
    const dnsNames = ['one'];
    const good = await fleet.issue({ dnsNames });
    const lookalike = await CertificateAuthority.create({ subject: new X509Certificate(fleet.cert).subject });
    const past = { notBefore: new Date(Date.now() - 7_200_000), notAfter: new Date(Date.now() - 1000) };
    const cases: [Parameters<typeof bootstrap>, number, RegExp][] = [
      [[await authority.issue({ dnsNames }), 'one'], 401, /trusts/],
      [[await lookalike.issue({ dnsNames }), 'one'], 401, /trusts/],
      [[await fleet.issue({ dnsNames, ...past }), 'one'], 401, /expired/],
      [[await fleet.issue({ dnsNames, extendedKeyUsages: ['serverAuth'] }), 'one'], 401, /not for client/],
      [[good, 'one', 'people'], 401, /trusts/],
      [[good, 'two'], 403, /resource/],
      [[good, 'one', 'fleet', (await fleet.issue()).key], 401, /not signed/],
    ];
    for (const [args, status, detail] of cases) {
      expect((await bootstrap(...args)).status).toBe(status);
      await eventually(() => expect(decisions(server).at(-1)!.detail).toMatch(detail));
    }
    expect((await call('/discovery/api/v1/jwt/fleet/one', {})).answer.error).toBe('no_credential');
  });

  test('the certificate is reloaded from disk, but not half of a new pair', async () => {
    const [renewed, other] = [await authority.issueForLoopback(), await authority.issueForLoopback()];
    const { served } = await call(TOKEN, {});
    tls.write({ cert: renewed.cert, key: other.key });
    await eventually(() => server.output.includes('cannot be reloaded'));
    expect((await call(TOKEN, {})).served).toBe(served);
    tls.write(renewed);
    await eventually(async () => (await call(TOKEN, {})).served === new X509Certificate(renewed.cert).fingerprint256);
    expect((await bootstrap(await fleet.issue({ dnsNames: ['one'] }), 'one')).status).toBe(200);
  });

  test('an address that asks too often is told to wait', async () => {
    const to = await startLoginServer(t, [...tls.args, '--rate-limit', '1']);
    const answers = await Promise.all(Array.from({ length: 10 }, () => call(TOKEN, {}, { to })));
    expect(answers.map(({ status }) => status)).toContain(401);
    expect(answers.find(({ status }) => status === 429)?.headers['retry-after']).toBe('1');
  });

  test('removing a provider ends the JWTs that it handed out', async () => {
    const token = await issuer.token({ scope: 'web' });
    const { answer } = await call(TOKEN, { token });
    const connection = await t.nats.connect(answer.jwt);
    await t.delete({ kind: 'NatsIdentityProvider', name: 'people' });
    await closed(connection);
    expect(await t.nats.admits(answer.jwt)).toBe(false);
    await eventually(async () => (await call(TOKEN, { token })).status === 401);
  });

  test('every documented status has been seen', () => {
    for (const path of [TOKEN, DEVICE]) {
      expect(Object.keys(description.paths[path].post.responses).map(Number)).toEqual([...seen].sort());
    }
  });
});

test.each([
  [['--listen', '127.0.0.1:0'], '--listen needs --tls-cert and --tls-key'],
  [['--cors-origin', ORIGIN], 'need --listen'],
  [['--cors-origin', '*'], 'no wildcard'],
])('login-server %j says what is wrong', async (args, message) => {
  await expect(cli(['login-server', ...args])).rejects.toThrow(message);
});
