import { StringDecoder } from 'node:string_decoder';
import { parseReply } from './errors.ts';
import { PendingText } from './pending-text.ts';

const EVENT_TYPES = ['ADDED', 'MODIFIED', 'DELETED', 'BOOKMARK', 'ERROR'] as const;

export interface WatchEvent {
  type: (typeof EVENT_TYPES)[number];
  object: unknown;
}

/** Cuts a watch's bytes into events. It throws on a line that is no event: skipping one would lose a change. */
export class WatchParser {
  readonly #onEvent: (event: WatchEvent) => void;
  readonly #decoder = new StringDecoder();
  readonly #line = new PendingText();

  constructor(onEvent: (event: WatchEvent) => void) {
    this.#onEvent = onEvent;
  }

  push(chunk: Buffer): void {
    const text = this.#decoder.write(chunk);
    let start = 0;
    for (let end = text.indexOf('\n'); end !== -1; end = text.indexOf('\n', start)) {
      this.#parse(this.#line.finish(text.slice(start, end)));
      start = end + 1;
    }
    this.#line.append(text.slice(start));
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
