// Logins through the auth callout, with real clients.
import { SignJWT, UnsecuredJWT, importJWK } from 'jose';
import { connectAsync } from 'mqtt';
import type { ConnectionOptions } from 'nats';
import { describe, expect, test } from 'vitest';
import { CertificateAuthority, canPublish, closed, eventually, sharedScenario } from '../../testbed/index.ts';
import type { ProductProcess } from '../../testbed/index.ts';
import { listen } from '../model/support.ts';
import { accountOf, caughtUp, decisions, enable, hash, letsIn, logIn, ownPrefix, provider } from './fixture.ts';
import { refusal, startLoginServer } from './fixture.ts';
import { TestIssuer } from './issuer.ts';

const PASSWORD = 'correct horse';
const inSeconds = (seconds: number) => Math.floor(Date.now() / 1000) + seconds;
const grant = (user: string, more: object = {}) => ({ scope: 'member', tags: { user }, ...more });

describe('the callout', () => {
  let server: ProductProcess;
  let authority: CertificateAuthority;
  let fleet: CertificateAuthority;
  let issuer: TestIssuer;
  let accounts: { app: string; team: string };
  const oidcOf = ({ url }: TestIssuer) => ({ issuer: url, audiences: ['nats'], caSecretRef: { name: 'issuer-ca' } });

  // With mutual TLS every client has a certificate. The usual one is of a CA that no provider names.
  const t = sharedScenario({ namespaces: ['main', 'team'] }, async (t) => {
    await t.bootstrap({ tls: 'mutual', mqtt: true, spec: { allowedAccountNamespaces: [t.ns('team')] } });
    authority = t.nats.authority!;
    fleet = await CertificateAuthority.create({}, authority);
    issuer = await TestIssuer.start(authority, 'RS256');
    const scopes = [
      ownPrefix('member'),
      ownPrefix('staff'),
      ownPrefix('office', { limits: { src: ['192.0.2.0/24'] } }),
      ownPrefix('browser', { allowed_connection_types: ['WEBSOCKET'] }),
      { name: 'named', permissions: { pub: { allow: ['named.{{name()}}'] } } },
    ];
    const [app, team] = await t.apply([
      t.account('app', { scopes, limits: { disk_storage: -1 } }),
      t.account('app', { scopes }, 'team'),
    ]);
    for (const namespace of ['main', 'team']) {
      const users = { alice: hash(PASSWORD), 'a.b': hash(PASSWORD), [`only-${namespace}`]: hash(PASSWORD) };
      await t.apply([
        t.secretManifest('issuer-ca', { 'ca.crt': authority.cert }, namespace),
        t.secretManifest('fleet-ca', { 'ca.crt': fleet.cert }, namespace),
        t.secretManifest('users', users, namespace),
      ]);
      await t.admin.apply({
        apiVersion: 'v1',
        kind: 'ServiceAccount',
        metadata: { name: 'job', namespace: t.ns(namespace) },
      });
    }
    const [certificates, passwords] = [{ caSecretRef: { name: 'fleet-ca' } }, { secretRef: { name: 'users' } }];
    const serviceAccounts = { audiences: ['nats'] };
    const byRole = ['office', 'browser', 'named'].map((scope) => grant('sub', { scope, match: { role: scope } }));
    await enable(t, [
      provider(t, 'people', {
        oidc: oidcOf(issuer),
        grants: [
          grant('email', { scope: 'staff', match: { groups: 'staff', email: '*@example.com' } }),
          ...byRole,
          grant('sub', { match: { role: 'brief' }, ttl: '5s' }),
          grant('sub', { match: { role: 'member' } }),
        ],
      }),
      provider(t, 'pods', { serviceAccounts, grants: [grant('name', { match: { namespace: t.ns() } })] }),
      provider(t, 'devices', { certificates, grants: [grant('identity')] }),
      provider(t, 'legacy', { passwords, grants: [grant('name')] }),
      // The tenant copies every source, under names that sort first.
      provider(t, 'a-people', { oidc: oidcOf(issuer), grants: [grant('sub')] }, 'team'),
      provider(t, 'a-pods', { serviceAccounts, grants: [grant('name')] }, 'team'),
      provider(t, 'a-devices', { certificates, grants: [grant('identity')] }, 'team'),
      provider(t, 'a-legacy', { passwords, grants: [grant('name')] }, 'team'),
    ]);
    accounts = { app: (await t.ready(app)).status.publicKey, team: (await t.ready(team)).status.publicKey };
    server = await startLoginServer(t);
  });

  const member = async (claims: object = {}) => ({ token: await issuer.token({ role: 'member', ...claims }) });
  const pod = async (namespace = 'main', audiences = ['nats']) => ({
    token: await t.cluster.serviceAccountToken({ name: 'job', namespace: t.ns(namespace) }, { audiences }),
  });
  const device = async (options: Parameters<CertificateAuthority['issue']>[0], by = fleet) => {
    const { cert, key } = await by.issue(options);
    return { tls: { ca: authority.cert, cert: cert + by.cert, key } };
  };
  const alice = { user: 'alice', pass: PASSWORD };
  const refused = (options: ConnectionOptions) => refusal(t, server, options);
  const landsIn = async (options: ConnectionOptions) => accountOf(t, await logIn(t, options));

  test('each source gives a login its own prefix, which lasts through a config reload', async () => {
    const logins: [ConnectionOptions, string][] = [
      [await member(), 'alice'],
      [{ user: 'anything', pass: (await member({ sub: 'bob' })).token }, 'bob'],
      [await pod(), 'job'],
      [await device({ emails: ['one@fleet'], dnsNames: ['ignored'] }), 'one=40fleet'],
      [await device({ dnsNames: ['two'] }), 'two'],
      [alice, 'alice'],
      [{ user: 'a.b', pass: PASSWORD }, 'a=2eb'],
    ];
    const connections = await Promise.all(logins.map(([options]) => logIn(t, options)));
    await t.nats.server().reload();
    for (const [index, connection] of connections.entries()) {
      expect(await accountOf(t, connection)).toBe(accounts.app);
      expect(await canPublish(connection, `member.${logins[index]![1]}.hello`)).toBe(true);
      expect(await canPublish(connection, 'member.other.hello')).toBe(false);
    }
  });

  test('an MQTT client logs in with a password, or with a token in its place', async () => {
    const heard = await listen(await logIn(t, alice), 'member.>');
    const connect = (password: string) =>
      connectAsync(t.nats.server().mqttUrl, { username: 'alice', password, reconnectPeriod: 0 });
    for (const password of [PASSWORD, (await member()).token]) {
      const client = await connect(password);
      await client.publishAsync('member/alice/hello', '', { qos: 1 });
      await client.endAsync();
    }
    await eventually(() => heard.length === 2);
    await expect(connect('wrong')).rejects.toThrow('Not authorized');
  });

  test('the first matching grant wins, and an email counts only when it is verified', async () => {
    const staff = { groups: ['all', 'staff'], email: 'eve@example.com' };
    const connection = await logIn(t, await member({ ...staff, email_verified: true }));
    expect(await canPublish(connection, 'staff.eve=40example=2ecom.hello')).toBe(true);
    for (const more of [{ email_verified: false }, {}, { email_verified: true, email: 'eve@example.com.evil' }]) {
      expect(await refused({ token: await issuer.token({ ...staff, ...more }) })).toMatchObject({ reason: 'no_grant' });
    }
  });

  test('a claim cannot widen a subject, as a tag or as the name', async () => {
    for (const [sub, token] of [
      ['*', '=2a'],
      ['>', '=3e'],
      ['a.b', 'a=2eb'],
      ['Alice', '=41lice'],
    ]) {
      const [tagged, named] = [
        await logIn(t, await member({ sub })),
        await logIn(t, await member({ sub, role: 'named' })),
      ];
      expect(await canPublish(tagged, `member.${token}.x`)).toBe(true);
      expect(await canPublish(named, `named.${token}`)).toBe(true);
      for (const other of ['alice', 'a.b']) {
        expect(await canPublish(tagged, `member.${other}.x`)).toBe(false);
        expect(await canPublish(named, `named.${other}`)).toBe(false);
      }
    }
  });

  test('wrong tokens are refused', async () => {
    const claims = issuer.claims({ role: 'member' });
    const { kid, n } = issuer.publicKey;
    const stranger = await TestIssuer.start(authority, 'RS256');
    stranger.publicKey.kid = kid;
    const hmacKey = await importJWK({ kty: 'oct', k: n }, 'HS256');
    const cases: [{ token: string }, RegExp][] = [
      [await member({ aud: 'other' }), /issuer and audience/],
      [await member({ iss: stranger.url }), /issuer and audience/],
      [await member({ exp: inSeconds(-1) }), /expired/],
      [await member({ exp: undefined }), /no exp/],
      [await member({ nbf: inSeconds(600) }), /CLAIM_VALIDATION/],
      [await member({ sub: undefined }), /no sub/],
      [{ token: await stranger.token(claims) }, /SIGNATURE_VERIFICATION/],
      [{ token: new UnsecuredJWT(claims).encode() }, /ALG_NOT_ALLOWED/],
      [{ token: await new SignJWT(claims).setProtectedHeader({ alg: 'HS256', kid }).sign(hmacKey) }, /ALG_NOT_ALLOWED/],
      [{ token: 'no token at all' }, /not a JWT/],
      [await pod('main', ['other']), /issuer and audience/],
      [await pod('main', []), /issuer and audience/],
      [{ token: await stranger.token({ sub: `system:serviceaccount:${t.ns()}:job` }) }, /API server does not accept/],
    ];
    for (const [options, detail] of cases) {
      expect(await refused(options)).toMatchObject({
        reason: 'invalid_credential',
        detail: expect.stringMatching(detail),
      });
    }
    expect(stranger.requests).toEqual([]);
  });

  test('a certificate that only NATS trusts is no login, and a wrong password does not fall back on a good one', async () => {
    expect((await refused({})).detail).toMatch(/trusts the certificate's CA/);
    const good = await device({ dnsNames: ['three'] });
    expect((await refused({ ...good, ...alice, pass: 'wrong' })).detail).toBe('wrong password');
  });

  test("a scope's addresses and connection types hold", async () => {
    expect((await refused(await member({ role: 'office' }))).detail).toMatch(/this address/);
    expect((await refused(await member({ role: 'browser' }))).detail).toMatch(/type of connection/);
  });

  test('a connection ends with its ttl, token or certificate, whichever is first', async () => {
    const connections = await Promise.all([
      logIn(t, await member({ role: 'brief' })),
      logIn(t, await member({ exp: inSeconds(5) })),
      logIn(t, await device({ dnsNames: ['brief'], notAfter: new Date(inSeconds(5) * 1000) })),
    ]);
    for (const connection of connections) expect(await closed(connection)).toMatch(/expired/i);
  });

  test("a tenant's provider takes the logins that name it, and sees no others", async () => {
    const team = t.ns('team');
    const [person, sensor] = [await member(), await device({ dnsNames: ['four'] })];
    const before = decisions(server).length;
    for (const options of [person, await pod(), sensor, alice]) expect(await landsIn(options)).toBe(accounts.app);
    // Nor does it get what the operator's providers turn down.
    expect((await refused({ token: await issuer.token() })).reason).toBe('no_grant');
    expect((await refused({ user: 'only-team', pass: PASSWORD })).detail).toBe('unknown user');
    expect(JSON.stringify(decisions(server).slice(before))).not.toContain(team);

    for (const options of [
      { token: `${team}/a-people/${person.token}` },
      { user: `${team}/a-people`, pass: person.token },
      { token: `${team}/a-pods/${(await pod()).token}` },
      await pod('team'),
      { ...sensor, user: `${team}/a-devices` },
      { ...alice, user: `${team}/a-legacy/alice` },
    ]) {
      expect(await landsIn(options)).toBe(accounts.team);
    }
    expect((await refused({ user: `${team}/a-legacy/only-main`, pass: PASSWORD })).detail).toBe('unknown user');
  });

  test("an issuer's keys are cached, and a new one is fetched when a token needs it", async () => {
    const old = await member();
    expect(await letsIn(t, old)).toBe(true);
    const fetched = issuer.requests.length;
    expect(await letsIn(t, await member({ sub: 'bob' }))).toBe(true);
    expect(issuer.requests.length).toBe(fetched);
    await issuer.rotate('RS256');
    const rotated = await member();
    await eventually(() => letsIn(t, rotated));
    expect(await letsIn(t, old)).toBe(false);
  });

  test('an issuer that misbehaves refuses its own logins only', async () => {
    const elsewhere = await TestIssuer.start(authority);
    const faults: [(faulty: TestIssuer) => unknown, RegExp][] = [
      [(faulty) => (faulty.instead = () => {}), /took over/],
      [(faulty) => (faulty.instead = (r) => r.writeHead(302, { location: elsewhere.url }).end()), /answers 302/],
      [(faulty) => (faulty.instead = (r) => r.end(' '.repeat(300_000))), /has over/],
      [(faulty) => (faulty.discovery = { issuer: elsewhere.url }), /another issuer/],
      [(faulty) => (faulty.discovery = { jwks_uri: elsewhere.url.replace('https', 'http') }), /not an https URL/],
      [(faulty) => (faulty.discovery = { jwks_uri: `${elsewhere.url}/keys` }), /cannot be read/],
    ];
    const issuers = await Promise.all(faults.map(() => TestIssuer.start(authority)));
    issuers.forEach((faulty, index) => faults[index]![0](faulty));
    const objects = issuers.map((faulty, n) =>
      provider(t, `faulty-${n}`, { oidc: oidcOf(faulty), grants: [grant('sub')] }, 'team'),
    );
    for (const object of await t.apply(objects)) await t.ready(object);
    await caughtUp(t, server);

    const id = (index: number) => `${t.ns('team')}/faulty-${index}`;
    const attempts = issuers.map(async (faulty, n) => letsIn(t, { token: `${id(n)}/${await faulty.token()}` }));
    await eventually(() => issuers[0]!.requests.length > 0);
    expect(await letsIn(t, await member({ sub: 'meanwhile' }))).toBe(true);
    expect(await Promise.all(attempts)).toEqual(faults.map(() => false));
    for (const [index, [, detail]] of faults.entries()) {
      const line = await eventually(() => decisions(server).find((each) => each.provider === id(index)) ?? null);
      expect(line).toMatchObject({ reason: 'unavailable', detail: expect.stringMatching(detail) });
    }
    const order = decisions(server).filter((line) => line.identity === 'meanwhile' || line.provider === id(0));
    expect(order[0]!.identity).toBe('meanwhile');
    expect(elsewhere.requests).toEqual([]);
  });

  test('guessing a password is slowed down, for known and unknown users alike', async () => {
    for (const user of ['only-main', 'nobody']) {
      await eventually(async () => {
        const before = decisions(server).length;
        await Promise.all(Array.from({ length: 12 }, () => letsIn(t, { user, pass: 'guess' })));
        return decisions(server)
          .slice(before)
          .some(({ reason }) => reason === 'rate_limited');
      });
    }
    expect(await letsIn(t, alice)).toBe(true);
  });

  test('too many slow password checks get a quick refusal, and hold up no token login', async () => {
    await t.apply(t.secretManifest('slow', { sloth: `$2b$14$${'a'.repeat(53)}` }, 'team'));
    await t.ready(
      await t.apply(
        provider(t, 'slow', { passwords: { secretRef: { name: 'slow' } }, grants: [grant('name')] }, 'team'),
      ),
    );
    await caughtUp(t, server);
    const waiting = async () => (await server.metrics()).sum('nats_jwt_login_password_checks');
    const attempts = Array.from({ length: 24 }, (_, n) =>
      letsIn(t, { user: `${t.ns('team')}/slow/u${n}`, pass: 'guess' }),
    );
    const settled = Promise.allSettled(attempts);
    await eventually(() => decisions(server).some(({ reason }) => reason === 'busy'));
    expect(await letsIn(t, await member())).toBe(true);
    expect(await letsIn(t, alice)).toBe(true);
    expect(await waiting()).toBeGreaterThan(0);
    expect(await waiting()).toBeLessThanOrEqual(18);
    await server.kill();
    await t.nats.kill();
    await settled;
    await t.nats.start();
    await server.start();
  });

  test('each decision is logged with its identity and grant, and no credential is', async () => {
    const granted = async () => (await server.metrics()).sum('nats_jwt_logins_total', { result: 'granted' });
    const before = await granted();
    const { token } = await member({ sub: 'logged' });
    await logIn(t, { token });
    await refused({ user: 'typed-in-the-wrong-field', pass: PASSWORD });
    expect(decisions(server).find(({ identity }) => identity === 'logged')).toMatchObject({
      ...{ msg: 'login granted', via: 'callout', credential: 'token', host: '127.0.0.1' },
      ...{ provider: `${t.ns()}/people`, grant: 5, scope: 'member' },
    });
    for (const secret of [token.split('.')[2], 'redacted', PASSWORD, 'typed-in', '$2b$']) {
      expect(server.output).not.toContain(secret);
    }
    expect(await granted()).toBe(before + 1);
  });

  test('replicas share the logins, and one can stop without a failed login', async () => {
    const second = await startLoginServer(t);
    const options = await member({ sub: 'shared' });
    const served = (replica: ProductProcess) =>
      decisions(replica).filter(({ identity }) => identity === 'shared').length;
    let logins = 0;
    const logInOnce = async () => {
      expect(await letsIn(t, options)).toBe(true);
      logins++;
    };
    while (served(server) === 0 || served(second) === 0) await logInOnce();
    const stopping = second.stop();
    while (second.running) await logInOnce();
    expect(await stopping).toBe(0);
    await eventually(() => expect(served(server) + served(second)).toBe(logins));
  });

  test('neither the sentinel nor the service user can pose as a server', async () => {
    const { callout } = JSON.parse((await t.secret('nats-jwt-login'))['login.json']!);
    expect(await canPublish(await t.nats.connect(callout.creds), '$SYS.REQ.USER.AUTH')).toBe(false);
    expect(await t.nats.admits(await t.creds('root-sentinel'))).toBe(false);
  });
});
