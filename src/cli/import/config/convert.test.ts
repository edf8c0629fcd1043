import { compareSync } from 'bcryptjs';
import { describe, expect, test } from 'vitest';
import { HASH, convert } from '../../../../test/fixtures/import-config.ts';
import { readHtpasswd } from '../../../issuance/callout/passwords.ts';
import { KeyPair } from '../../../jwt/keys.ts';
import { decodeText } from '../../text.ts';

describe('converting a server configuration', () => {
  test('hashes a plain password, keeps a hash, and prints neither elsewhere', async () => {
    const { all, manifests, report, edit } = await convert(
      `authorization { users: [{user: "a@b.example", password: hunter2}, {user: __proto__, password: "${HASH}"}] }`,
    );
    const hashes = new Map(readHtpasswd(all('Secret')[0]!.stringData!.htpasswd!).hashes);
    expect(compareSync('hunter2', hashes.get('a@b.example')!)).toBe(true);
    expect(hashes.get('__proto__')).toBe(HASH);
    expect(JSON.stringify(manifests) + report).not.toContain('hunter2');
    expect(edit).toEqual([]);
  });

  test.each([
    ['authorization { token: hunter2 }', /the token/],
    ['authorization { user: "team/ann", password: hunter2 }', /"team.ann": the login server reads a name such as/],
    ['authorization { user: "a\\nb", password: hunter2 }', /an htpasswd file cannot hold this name/],
    ['authorization { user: "#1", password: hunter2 }', /an htpasswd file cannot hold this name/],
    ['authorization { users: [{user: a}] }\nno_auth_user: a', /no_auth_user.*it has no password/s],
    [`authorization { user: a, password: ${'hunter2'.repeat(11)} }`, /longer than the 72 bytes/],
    ['authorization { user: a, password: "$2a$11$hunter2" }', /hash is damaged/],
    [
      'tls { verify_and_map: true }\nauthorization { users: [{user: a, password: hunter2}] }',
      /both a certificate and a password/,
    ],
    ['tls { verify_and_map: true }\nauthorization { users: [{user: "*.example"}] }', /would match other certificates/],
    [
      'authorization { users: [{user: a, password: hunter2}], auth_callout { auth_users: [b] } }',
      /auth_callout decides/,
    ],
    ['accounts: [A]\nmqtt { port: 1, authorization { token: hunter2 } }', /the token of mqtt/],
    ['accounts: [A]\nacounts { B { users: [{user: a, password: hunter2}] } }', /"acounts" has users/],
  ])('reports what it leaves out of %j', async (text, remark) => {
    const { lost, all, manifests, report } = await convert(text);
    expect(lost.join('\n')).toMatch(remark);
    expect([...all('NatsUser'), ...all('NatsIdentityProvider')]).toEqual([]);
    expect(JSON.stringify(manifests) + report).not.toContain('hunter2');
  });

  test.each([
    ['{"authorization": {"user": "a", "password": null}}', /password is null/],
    ['port: 4222', /neither authorization nor accounts/],
    ['operator: ./op.jwt', /run "import nsc"/],
    ['trusted: [OABC]', /run "import nsc"/],
    ['leafnodes { authorization { user: a, password: b, account: X } }', /there is no account "X"/],
    ['authorization { users: [{user: a, password: 1234}] }', /password must be text; put it in quotes/],
    ['authorization { default_permissions { publsh: a } }', /"publsh" is not known in permissions/],
    ['authorization { default_permissions { pub: a, publish: b } }', /two spellings/],
    ['authorization { default_permissions { pub: "a.{{name()}}" } }', /nats.conf:1: permissions: /],
    ['accounts { A { users: [{user: a}] }\nB { users: [{user: a}] } }', /:2: user "a" is also at nats.conf:1/],
    ['accounts { A { imports: [{stream: {account: X, subject: a}}] } }', /there is no account "X"/],
    [`authorization { users: [{nkey: ${KeyPair.generate('user').seed}}] }`, /nkey: this is a seed/],
  ])('refuses a faulty file (%#)', async (text, message) => {
    await expect(convert(text)).rejects.toThrow(message);
  });

  test('says what the operator would refuse', async () => {
    const { edit } = await convert('accounts { A { exports: [{stream: "a.*"}, {stream: "*.b"}] } }');
    expect(edit).toEqual([expect.stringMatching(/^NatsAccount\/a: spec.exports\[1\].subject: .* overlaps/)]);
  });

  test.each([
    [
      'overlapping services',
      'A { exports: [{service: "a.>"}] }\nB { imports: [{service: {account: A, subject: "a.*"}}, {service: {account: A, subject: a.b}}] }',
      /overlaps the service/,
    ],
    [
      'a self-import',
      'A { exports: [{stream: a}], imports: [{stream: {account: A, subject: a}, to: b}] }',
      /itself|own/,
    ],
    [
      'a wildcard in to',
      'A { exports: [{service: a}] }\nB { imports: [{service: {account: A, subject: a}, to: "b.*"}] }',
      /local_subject/,
    ],
    [
      'a cycle',
      'A { exports: [{stream: "a.>"}], imports: [{stream: {account: B, subject: a.b}}] }\nB { exports: [{stream: "a.>"}], imports: [{stream: {account: A, subject: "a.*"}, prefix: a}] }',
      /cycle/,
    ],
  ])('asks for an edit of %s', async (_, accounts, remark) => {
    expect((await convert(`accounts {\n${accounts}\n}`)).edit.join('\n')).toMatch(remark);
  });

  test('a byte that is not UTF-8 matters only in what is carried over', async () => {
    const latin1 = (text: string) => convert(decodeText(Buffer.from(text, 'latin1'), 'nats.conf', { lenient: true }));
    const users = `authorization { users: [{user: a, password: "${HASH}"}] }`;
    expect(await latin1(`# Zürich\nlog_file: "/var/zürich.log" // süd\n${users}`)).toMatchObject({
      lost: [],
      edit: [],
    });
    for (const text of [users.replace('a,', 'jürg,'), 'accounts { Süd {} }', `${users}, mappings { süd: a }`]) {
      await expect(latin1(`\n${text}`)).rejects.toThrow(/^nats.conf:2: .* is not UTF-8/);
    }
  });

  test('any account name gives an object name of its own, and stays text', async () => {
    const names = [
      'Order Desk',
      'order-desk',
      'Café',
      '日本',
      'root',
      'root-jwt',
      'default-user',
      '\u001b[31m\n---',
      'x'.repeat(300),
    ];
    const { manifests, all, report, edit } = await convert(
      `accounts {\n${names.map((name) => `'${name}' { nkey: a }`).join('\n')}\n}`,
    );
    const accounts = all('NatsAccount');
    expect(accounts.map(({ metadata, spec }) => (spec as { name?: string }).name ?? metadata.name)).toEqual(names);
    expect(new Set(manifests.map(({ metadata }) => metadata.name)).size).toBe(names.length + 1);
    expect(accounts.slice(0, 3).map(({ metadata }) => metadata.name)).toEqual(['order-desk', 'order-desk-2', 'cafe']);
    expect(report).not.toContain('\u001b');
    expect(edit).toEqual([]);
  });

  test('permissions too long for a user JWT go into a scope', async () => {
    const subjects = Array.from({ length: 300 }, (_, index) => `some.subject.${index}`);
    const user = { nkey: KeyPair.generate('user').publicKey, permissions: { publish: subjects } };
    const { all, edit } = await convert(JSON.stringify({ authorization: { users: [user] } }));
    expect(all('NatsUser')[0]!.spec).toHaveProperty('scope');
    expect(edit).toEqual([]);
  });
});
