import { afterEach, expect, test, vi } from 'vitest';
import { KeyPair } from '../jwt/keys.ts';
import { paint, printable, safeMessage } from './terminal.ts';

afterEach(() => void vi.unstubAllEnvs());

test('control characters are shown, and ordinary text is left alone', () => {
  expect(printable('a\x1b[2J\r\n\u009b\u202eb')).toBe('a\\u001b[2J\\r\\n\\u009b\\u202eb');
  expect(printable('Café 注文 🙂')).toBe('Café 注文 🙂');
  expect(safeMessage(`one\n${KeyPair.generate('user').seed}\x07`)).toBe('one\n[redacted seed]\\u0007');
});

test('colour needs a terminal and no NO_COLOR', () => {
  vi.stubEnv('TERM', 'xterm').stubEnv('NO_COLOR', '');
  expect([paint('red', 'x', { isTTY: true }), paint('red', 'x', {})]).toEqual(['\x1b[31mx\x1b[0m', 'x']);
  vi.stubEnv('NO_COLOR', '1');
  expect(paint('red', 'x', { isTTY: true })).toBe('x');
});
