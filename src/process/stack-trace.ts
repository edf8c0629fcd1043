// The executable is minified, so Node's stack traces name chunks and columns. This names source files and lines.
import { readFileSync } from 'node:fs';
import { type SourceMap, sourcePositions } from './source-map.ts';

const BUNDLED_FRAME = /(file:\/\/\S+\.mjs):(\d+):(\d+)(?=\)?$)/gm;

/** By position in the bundle. An error that repeats reads no map again. */
const known = new Map<string, string | undefined>();

function lookUp(file: string, frames: RegExpExecArray[]): (string | undefined)[] {
  try {
    const map = JSON.parse(readFileSync(new URL(`${file}.map`), 'utf8')) as SourceMap;
    const positions = frames.map(([, , line, column]) => ({ line: Number(line), column: Number(column) }));
    return sourcePositions(map, positions).map((position) => position?.replace(/^(\.\.\/)+/, ''));
  } catch {
    // The error that is being reported matters more than its map.
    return [];
  }
}

/** The error's stack, with positions such as `src/kube/client.ts:12:5` wherever a source map has them. */
export function stackTrace({ stack, message }: Error): string | undefined {
  if (typeof stack !== 'string') return undefined;
  // A message may quote a tenant's text, which must not pass for a frame and have a file read.
  const messageAt = stack.indexOf(message);
  const framesAt = messageAt < 0 ? stack.indexOf('\n    at ') : messageAt + message.length;
  const trace = stack.slice(framesAt);
  const unknown = [...trace.matchAll(BUNDLED_FRAME)].filter(([frame]) => !known.has(frame));
  for (const file of new Set(unknown.map(([, file = '']) => file))) {
    const frames = unknown.filter((frame) => frame[1] === file);
    const positions = lookUp(file, frames);
    frames.forEach(([frame], index) => known.set(frame, positions[index]));
  }
  return stack.slice(0, framesAt) + trace.replace(BUNDLED_FRAME, (frame) => known.get(frame) ?? frame);
}
