import { expect, test } from 'vitest';
import { intern } from './intern.ts';

test.each(['', 'user', '0', '007', '4294967295', '-0', '__proto__', 'constructor', 'grüße \ud800'])(
  '%j stays the same text',
  (text) => expect(intern(text)).toBe(text),
);
