import { armor, generateIdentity, identityToRecipient } from 'age-encryption';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, afterEach, expect, test, vi } from 'vitest';
import { decrypt, encrypterFor } from './encryption.ts';
import { pack, unpack } from './format.ts';

const folder = mkdtempSync(join(tmpdir(), 'backup-keys-'));
afterAll(() => rmSync(folder, { recursive: true }));
afterEach(() => vi.unstubAllEnvs());

function file(name: string, content: string | Buffer) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}
const text = async (bytes: Promise<Uint8Array>) => Buffer.from(await bytes).toString();

test('a passphrase is the same from a variable and from a file that PowerShell wrote', async () => {
  vi.stubEnv('NATS_BACKUP_PASSPHRASE', 'grüne Wiese');
  const encrypter = await encrypterFor({});
  encrypter.setScryptWorkFactor(8);
  const bytes = await encrypter.encrypt('content');
  vi.stubEnv('NATS_BACKUP_PASSPHRASE', 'another');
  const passphraseFile = file('pass', Buffer.from('\ufeffgrüne Wiese\r\n', 'utf16le'));
  expect(await text(decrypt(bytes, 'b', { passphraseFile }))).toBe('content');
  await expect(decrypt(bytes, 'b', {})).rejects.toThrow('the passphrase is wrong');
  await expect(encrypterFor({ passphraseFile: file('empty', '\n') })).rejects.toThrow('empty');
});

test('recipients, armor, and files that cannot be opened', async () => {
  const [mine, other] = [await generateIdentity(), await generateIdentity()];
  const recipientsFile = [file('recipients', `# ops\n${await identityToRecipient(mine)}\n`)];
  const bytes = await (await encrypterFor({ recipientsFile })).encrypt('content');
  const identity = [file('mine', mine)];
  const armored = Buffer.from(`\ufeff${armor.encode(bytes).replaceAll('\n', '\r\n')}`, 'utf16le');
  expect(await text(decrypt(armored, 'b', { identity }))).toBe('content');

  await expect(decrypt(bytes, 'b', {})).rejects.toThrow('give --identity');
  await expect(decrypt(bytes, 'b', { identity: [file('other', other)] })).rejects.toThrow('any of these identities');
  await expect(decrypt(bytes.subarray(0, -3), 'b', { identity })).rejects.toThrow('damaged or cut short');
  const converted = Buffer.from(Buffer.from(bytes).toString('latin1'), 'utf16le');
  await expect(decrypt(converted, 'b', { identity })).rejects.toThrow('converted like a text file');
  await expect(encrypterFor({ recipient: [mine] })).rejects.toThrow(
    /^--recipient: this is not an age recipient[^A-Z]*$/,
  );
});

test('only this format version is read', () => {
  const snapshot = { createdAt: 'then', namespaces: {}, objects: [], secrets: [], tombstones: [] };
  const packed = (content: object) => gzipSync(JSON.stringify({ format: 'nats-jwt-operator-backup', ...content }));
  expect(unpack(pack(snapshot), 'b')).toMatchObject({ ...snapshot, version: 1 });
  expect(() => unpack(packed({ version: 2 }), 'b')).toThrow('use a newer release');
  expect(() => unpack(packed({ ...snapshot, version: 1, secrets: [{}] }), 'b')).toThrow('damaged at secrets.0');
  expect(() => unpack(Buffer.from('anything'), 'b')).toThrow('no backup');
});
