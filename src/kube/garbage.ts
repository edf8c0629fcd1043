// Parsing a large object leaves three copies of it behind, which outlive the young generation. Left to itself, V8 lets
// a run of them grow past the container's limit before it collects.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const LARGE_LENGTH = 64 * 1024;
const COLLECT_AFTER_LENGTH = 4 * 1024 * 1024;

let sinceCollection = 0;
let collect: (() => void) | undefined;

/** Runs a full collection now. Node need not have been started with `--expose-gc`. */
export function collectGarbage(): void {
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
}

/** Takes the length of each text that is about to be parsed, and collects garbage after every few large ones. */
export function noteLargeGarbage(length: number): void {
  if (length < LARGE_LENGTH) return;
  sinceCollection += length;
  if (sinceCollection < COLLECT_AFTER_LENGTH) return;
  sinceCollection = 0;
  collectGarbage();
}
