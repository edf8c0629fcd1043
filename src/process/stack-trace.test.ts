import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { stackTrace } from './stack-trace.ts';

/** The URL of a chunk with this map beside it. */
function chunk(map?: string): string {
  const folder = mkdtempSync(join(tmpdir(), 'stack trace-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  if (map !== undefined) writeFileSync(join(folder, 'chunk.mjs.map'), map);
  return pathToFileURL(join(folder, 'chunk.mjs')).href;
}

const failure = (message: string, frames: string) =>
  Object.assign(new Error(message), { stack: `Error: ${message}\n${frames}` });

// Column 1 is line 1 of the source, and column 11 is line 3.
const MAP = JSON.stringify({ sources: ['../../src/a.ts'], mappings: 'AAAA,UAEI' });

test('frames with and without a name are translated, and a message that looks like one is not', () => {
  const url = chunk(MAP);
  const message = `refused\n    at ${url}:1:1`;
  expect(stackTrace(failure(message, `    at f (${url}:1:12)\n    at async ${url}:1:10`))).toBe(
    `Error: ${message}\n    at f (src/a.ts:3:5)\n    at async src/a.ts:1:1`,
  );
});

test.each([
  ['no map', undefined, 1],
  ['a damaged map', '{"sources":', 1],
  ['a map without that line', MAP, 2],
])('with %s, a frame stays as it is', (_, map, line) => {
  const error = failure('failed', `    at f (${chunk(map)}:${line}:1)`);
  expect(stackTrace(error)).toBe(error.stack);
});
