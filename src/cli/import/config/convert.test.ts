import { compareSync } from 'bcryptjs';
import { loadAll } from 'js-yaml';
import { describe, expect, test } from 'vitest';
import { KeyPair } from '../../../jwt/keys.ts';
import type { Manifest } from '../conversion.ts';
import { remarkOnFaults } from '../output.ts';
import { convertConfiguration } from './convert.ts';
import { readConfiguration } from './reader.ts';

const HASH = `$2a$04$${'a'.repeat(53)}`;

function convert(text: string) {
  const source = readConfiguration(text, 'nats.conf', { readFile: () => '', environment: {} });
  const out = convertConfiguration(source, { operator: 'root', servers: ['nats://nats.example:4222'] });
  remarkOnFaults(out);
  const manifests = loadAll(out.toYaml()) as Manifest[];
  const all = (kind: string) => manifests.filter((each) => each.kind === kind);
  return { ...out.remarks, manifests, all, report: out.report().join('\n') };
}

describe('converting a server configuration', () => {
  test('hashes a plain password, keeps a hash, and prints neither elsewhere', () => {
    const { all, manifests, report, edit } = convert(
      `authorization { users: [{user: a, password: hunter2}, {user: __proto__, password: "${HASH}"}] }`,
    );
    const hashes = new Map(Object.entries(all('Secret')[0]!.stringData!));
    expect(compareSync('hunter2', hashes.get('a')!)).toBe(true);
    expect(hashes.get('__proto__')).toBe(HASH);
    expect(JSON.stringify(manifests) + report).not.toContain('hunter2');
    expect(edit).toEqual([]);
  });

  test.each([
    ['authorization { token: hunter2 }', /the token/],
    ['authorization { user: "a@b.example", password: hunter2 }', /"a@b.example": a Secret key takes only/],
    ['authorization { users: [{user: a}] }\nno_auth_user: a', /no_auth_user.*it has no password/s],
    [`authorization { user: a, password: ${'hunter2'.repeat(11)} }`, /longer than the 72 bytes/],
    ['authorization { user: a, password: "$2a$11$hunter2" }', /hash is damaged/],
    ['tls { verify_and_map: true }\nauthorization { user: a, password: hunter2 }', /both a certificate and a password/],
    ['tls { verify_and_map: true }\nauthorization { users: [{user: "*.example"}] }', /would match other certificates/],
    [
      'authorization { users: [{user: a, password: hunter2}], auth_callout { auth_users: [b] } }',
      /auth_callout decides/,
    ],
    ['accounts: [A]\nleafnodes { authorization { user: a, password: hunter2 } }', /the logins of leafnodes/],
    ['accounts: [A]\nacounts { B { users: [{user: a, password: hunter2}] } }', /"acounts" has users/],
  ])('reports what it leaves out of %j', (text, remark) => {
    const { lost, all, manifests, report } = convert(text);
    expect(lost.join('\n')).toMatch(remark);
    expect([...all('NatsUser'), ...all('NatsIdentityProvider')]).toEqual([]);
    expect(JSON.stringify(manifests) + report).not.toContain('hunter2');
  });

  test.each([
    ['{"authorization": {"user": "a", "password": null}}', /password is null/],
    ['port: 4222', /neither authorization nor accounts/],
    ['operator: ./op.jwt', /run "import nsc"/],
    ['authorization { users: [{user: a, password: 1234}] }', /password must be text; put it in quotes/],
    ['authorization { default_permissions { publsh: a } }', /"publsh" is not known in permissions/],
    ['authorization { default_permissions { pub: a, publish: b } }', /two spellings/],
    ['authorization { default_permissions { pub: "a.{{name()}}" } }', /nats.conf:1: permissions: /],
    ['accounts { A { users: [{user: a}] }\nB { users: [{user: a}] } }', /:2: user "a" is also at nats.conf:1/],
    ['accounts { A { imports: [{stream: {account: X, subject: a}}] } }', /there is no account "X"/],
    [`authorization { users: [{nkey: ${KeyPair.generate('user').seed}}] }`, /nkey: this is a seed/],
  ])('refuses a faulty file (%#)', (text, message) => {
    expect(() => convert(text)).toThrow(message);
  });

  test('says what the operator would refuse', () => {
    const { edit } = convert('accounts { A { exports: [{stream: "a.*"}, {stream: "*.b"}] } }');
    expect(edit).toEqual([expect.stringMatching(/^NatsAccount\/a: spec.exports\[1\].subject: .* overlaps/)]);
  });

  test('any account name gives an object name of its own, and stays text', () => {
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
    const { manifests, all, report, edit } = convert(
      `accounts {\n${names.map((name) => `'${name}' { nkey: a }`).join('\n')}\n}`,
    );
    const accounts = all('NatsAccount');
    expect(accounts.map(({ metadata, spec }) => (spec as { name?: string }).name ?? metadata.name)).toEqual(names);
    expect(new Set(manifests.map(({ metadata }) => metadata.name)).size).toBe(names.length + 1);
    expect(accounts.slice(0, 3).map(({ metadata }) => metadata.name)).toEqual(['order-desk', 'order-desk-2', 'cafe']);
    expect(report).not.toContain('\u001b');
    expect(edit).toEqual([]);
  });

  test('permissions too long for a user JWT go into a scope', () => {
    const subjects = Array.from({ length: 300 }, (_, index) => `some.subject.${index}`);
    const user = { nkey: KeyPair.generate('user').publicKey, permissions: { publish: subjects } };
    const { all, edit } = convert(JSON.stringify({ authorization: { users: [user] } }));
    expect(all('NatsUser')[0]!.spec).toHaveProperty('scope');
    expect(edit).toEqual([]);
  });
});
