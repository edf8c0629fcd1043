import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { formatCreds } from '../../jwt/creds.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import { mermaidText } from './mermaid.ts';
import { shown } from '../terminal.ts';
import { readToken, readTrusted } from './token-file.ts';

const folder = mkdtempSync(join(tmpdir(), 'token-file-'));
afterAll(() => rmSync(folder, { recursive: true }));

const user = KeyPair.generate('user');
const sign = (name: string) =>
  encode({ sub: user.publicKey, name, iat: 1, nats: { type: 'user' } }, KeyPair.generate('account'));
const jwt = sign('alice');
const creds = formatCreds(jwt, user.seed);

function read(content: string | Buffer) {
  writeFileSync(join(folder, 'file'), content);
  return readToken(join(folder, 'file'));
}

test.each([
  ['CRLF and stray white space', `\n\t${creds.replaceAll('\n', '  \r\n ')}`, 'matches'],
  ['UTF-16', Buffer.from(`\ufeff${creds}`, 'utf16le'), 'matches'],
  ["a Secret's base64", `${Buffer.from(creds).toString('base64')}\n`, 'matches'],
  ['a bare JWT', `"${jwt}"`, undefined],
  ["somebody else's seed", formatCreds(jwt, KeyPair.generate('user').seed), 'differs'],
  ['a seed that was cut', creds.replace(user.seed, user.seed.slice(0, 40)), 'damaged'],
])('%s', async (_, content, seed) => {
  const token = await read(content);
  expect([token.claims.name, token.seed]).toEqual(['alice', seed]);
});

test.each([
  [user.seed, 'holds only a seed'],
  [`${jwt}\n${sign('bob')}`, 'holds 2 JWTs'],
  [creds.replace(jwt, `${jwt.slice(0, 80)}\n${jwt.slice(80)}`), 'no whole JWT on one line'],
  [jwt.slice(0, -4), 'signature of the JWT is wrong'],
])('unusable input %# names its cause', async (content, cause) => {
  await expect(read(content)).rejects.toThrow(cause);
});

function version1(type: string, sub: string, signer: KeyPair, claims: object): string {
  const part = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64url');
  const payload = part({ jti: 'x', iat: 1, iss: signer.publicKey, sub, type, ...claims });
  return `${part({ typ: 'jwt', alg: 'ed25519' })}.${payload}.${signer.sign(payload).toString('base64url')}`;
}
const [operator, account] = [KeyPair.generate('operator'), KeyPair.generate('account')];

test('a version 1 JWT reads as the server reads it', async () => {
  const nats = { pub: { deny: ['a'] }, payload: 10, src: '10.0.0.0/8,::1/128' };
  const old = version1('user', user.publicKey, account, { tags: ['t'], issuer_account: account.publicKey, nats });
  const token = await read(formatCreds(old, user.seed));
  expect(token).toMatchObject({ version: 1, seed: 'matches' });
  expect(token.claims.nats).toEqual({
    ...{ type: 'user', tags: ['t'], issuer_account: account.publicKey, pub: { deny: ['a'] } },
    ...{ subs: -1, data: -1, payload: 10, src: ['10.0.0.0/8', '::1/128'] },
  });
  const activation = version1('activation', account.publicKey, account, { nats: { type: 'stream', subject: 'a' } });
  expect((await read(activation)).claims.nats).toEqual({ type: 'activation', kind: 'stream', subject: 'a' });
  await expect(read(old.slice(0, -4))).rejects.toThrow('signature of the JWT is wrong');
  await expect(read(version1('user', user.publicKey, user, {}))).rejects.toThrow('must be signed by an account key');
});

test('--trust takes version 1 JWTs and comments in any code page, and says why a JWT is of no use', async () => {
  const trust = (text: string) => {
    writeFileSync(join(folder, 'auth.conf'), text, 'latin1');
    return readTrusted([join(folder, 'auth.conf')]);
  };
  const root = version1('operator', operator.publicKey, operator, {});
  const shop = version1('account', account.publicKey, operator, { nats: { limits: { conn: 5 } } });
  expect(await trust(`# Süd\noperator: ${root}\nresolver_preload { ${account.publicKey}: ${shop} }`)).toMatchObject([
    { nats: { type: 'operator' } },
    { nats: { type: 'account', limits: { conn: 5 } } },
  ]);
  await expect(trust(root.slice(0, -4))).rejects.toThrow('holds no usable JWT: the signature of the JWT is wrong');
  await expect(trust('port: 4222')).rejects.toThrow('holds no JWT');
});

test('names stay text in a terminal and in Mermaid', () => {
  expect(shown(`a\x1b[2J\n${user.seed}`)).toBe('a\\u001b[2J\\n[redacted seed]');
  expect(mermaidText('a"]\n%%`$$#9;')).toBe('"a#34;#93;#92;n#37;#37;#96;#36;#36;#35;9#59;"');
});
