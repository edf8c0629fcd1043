import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { decodeText, readText } from './text.ts';

const text = 'name: Café 🙂\nkind: x\n';
const utf16 = (value: string) => Buffer.from(value, 'utf16le');

test.each([
  ['a byte-order mark', Buffer.from(`\ufeff${text}`)],
  ['a mark in each joined part', Buffer.from(`\ufeff${text.replace('kind', '\ufeffkind')}`)],
  ['CRLF', Buffer.from(text.replaceAll('\n', '\r\n'))],
  ['CR', Buffer.from(text.replaceAll('\n', '\r'))],
  ['UTF-16 from PowerShell', utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`)],
  ['big-endian UTF-16', utf16(`\ufeff${text}`).swap16()],
  ['UTF-16 with no mark', utf16(text)],
])('%s gives the clean text', (_, bytes) => {
  expect(decodeText(bytes, 'f')).toBe(text);
});

test.each([
  [Buffer.from('a: b\nname: Café\n', 'latin1'), /^f:2: this is not UTF-8/],
  [utf16('\ufeffa: b').subarray(0, -1), /cut short/],
  [Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]), /UTF-32/],
  [Buffer.concat([Buffer.from('a: b\n'), utf16('c: d\n')]), /^f:2: .*UTF-16 was appended/],
])('ambiguous bytes get their cause (%#)', (bytes, message) => {
  expect(() => decodeText(bytes, 'f')).toThrow(message);
});

test('reading names the limit, a folder and a missing file', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'text-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  writeFileSync(join(dir, 'f'), 'x'.repeat(11));
  await expect(readText(join(dir, 'f'), 11)).resolves.toHaveLength(11);
  await expect(readText(join(dir, 'f'), 10)).rejects.toThrow('larger than the limit of 10 bytes');
  await expect(readText(dir)).rejects.toThrow('it is a folder');
  await expect(readText(join(dir, 'g'))).rejects.toThrow('no such file');
});
