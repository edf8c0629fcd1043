import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { formatCreds } from '../../jwt/creds.ts';
import { KeyPair } from '../../jwt/keys.ts';
import { encode } from '../../jwt/token.ts';
import { mermaidText } from './mermaid.ts';
import { shown } from './output.ts';
import { readToken } from './token-file.ts';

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

test('names stay text in a terminal and in Mermaid', () => {
  expect(shown(`a\x1b[2J\n${user.seed}`)).toBe('a\\u001b[2J\\n[redacted seed]');
  expect(mermaidText('a"]\n%%`$$#9;')).toBe('"a#34;#93;#92;n#37;#37;#96;#36;#36;#35;9#59;"');
});
