import { parseReply } from './errors.ts';

const NEWLINE = 0x0a;
// Well above the largest object that etcd stores, even with every character escaped.
const MAX_LINE_BYTES = 32 * 1024 * 1024;
const EVENT_TYPES = ['ADDED', 'MODIFIED', 'DELETED', 'BOOKMARK', 'ERROR'] as const;

export interface WatchEvent {
  type: (typeof EVENT_TYPES)[number];
  object: unknown;
}

/** Cuts a watch's bytes into events. It throws on a line that is no event: skipping one would lose a change. */
export class WatchParser {
  readonly #onEvent: (event: WatchEvent) => void;
  #partial: Buffer[] = [];
  #partialBytes = 0;

  constructor(onEvent: (event: WatchEvent) => void) {
    this.#onEvent = onEvent;
  }

  push(chunk: Buffer): void {
    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end !== -1; end = chunk.indexOf(NEWLINE, start)) {
      if (this.#partialBytes === 0) {
        this.#parse(chunk.toString('utf8', start, end));
      } else {
        const line = Buffer.concat([...this.#partial, chunk.subarray(start, end)]);
        this.#partial = [];
        this.#partialBytes = 0;
        this.#parse(line.toString());
      }
      start = end + 1;
    }
    if (start === chunk.length) return;
    this.#partial.push(chunk.subarray(start));
    this.#partialBytes += chunk.length - start;
    if (this.#partialBytes > MAX_LINE_BYTES) throw new Error('the watch sent a line too long to be an event');
  }

  #parse(line: string): void {
    if (line.trim() === '') return;
    const event = parseReply<WatchEvent | null>(line);
    if (!event || !EVENT_TYPES.includes(event.type) || typeof event.object !== 'object' || !event.object) {
      throw new Error('the watch sent a line that is not an event');
    }
    this.#onEvent(event);
  }
}
