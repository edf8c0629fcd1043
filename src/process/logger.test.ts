import { describe, expect, it } from 'vitest';
import { type LogFlags, createLogger } from './logger.ts';

const seed = `SU${'A2'.repeat(28)}`;
const publicKey = `U${'B'.repeat(55)}`;
const part = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64url');
const jwt = `${part({ typ: 'JWT', alg: 'ed25519-nkey' })}.${part({ sub: publicKey })}.c2ln-_`;

function capture(flags: LogFlags) {
  const lines: string[] = [];
  return { lines, log: createLogger(flags, { write: (line) => lines.push(line) }) };
}

describe('createLogger', () => {
  it.each(['json', 'console'] as const)('redacts messages, fields, errors and bindings in %s', (zapEncoder) => {
    const { log, lines } = capture({ zapEncoder });
    log.child({ seed }).error({ deep: { jwt }, err: new Error(`bad\n${seed}`) }, `got\n${jwt}`);
    expect(lines).toHaveLength(1);
    expect(lines[0]).not.toMatch(/SUA2|eyJ|\n./);
    expect(lines[0]!.match(/\[redacted/g)).toHaveLength(5);
  });

  it.each<[LogFlags, number]>([
    [{}, 2],
    [{ zapDevel: true }, 3],
    [{ zapLogLevel: '2' }, 3],
    [{ zapDevel: true, zapLogLevel: 'ERROR' }, 1],
  ])('with %j keeps %i of debug, info and error', (flags, count) => {
    const { log, lines } = capture(flags);
    for (const level of ['debug', 'info', 'error'] as const) log[level]('line');
    expect(lines).toHaveLength(count);
  });

  it('shows stacks from the stack trace level up, and nothing else that hangs on an error', () => {
    const { log, lines } = capture({ zapTimeEncoding: 'millis' });
    const err = Object.assign(new Error('no'), { request: 'body' });
    log.warn({ err }, 'one');
    log.error({ err }, 'two');
    const [warning, error] = lines.map((line) => JSON.parse(line));
    expect(warning).toEqual({
      level: 'warn',
      ts: expect.any(Number),
      msg: 'one',
      err: { type: 'Error', message: 'no' },
    });
    expect(error.err.stack).toContain('logger.test.ts');
  });
});
