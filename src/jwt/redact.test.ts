import { expect, it } from 'vitest';
import { redact } from './redact.ts';

const seed = `SU${'A2'.repeat(28)}`;
const part = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64url');
const jwt = `${part({ typ: 'JWT', alg: 'ed25519-nkey' })}.${part({ name: 'alice' })}.c2ln-_`;

it('removes seeds and JWTs, whole or cut short', () => {
  expect(redact(`\\n${seed} ${seed.slice(0, -3)} ${jwt} ${jwt.slice(0, 60)}`)).toBe(
    '\\n[redacted seed] [redacted seed] [redacted JWT] [redacted JWT]',
  );
});

it('keeps public keys and JWT ids in which the start of a seed happens to stand', () => {
  const text = `${'ADSA'.padEnd(56, 'B')} ${'SU'.padEnd(52, 'B')}`;
  expect(redact(text)).toBe(text);
});
