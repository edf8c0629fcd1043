import { noteLargeGarbage } from './garbage.ts';

// Well above the largest object that etcd stores, even with every character escaped.
const MAX_LENGTH = 32 * 1024 * 1024;

/** The text of one object that arrives in several chunks. */
export class PendingText {
  #text = '';

  append(part: string): void {
    this.#text += part;
    if (this.#text.length > MAX_LENGTH) throw new Error('the API server sent something too long to be an object');
  }

  /** Returns the text with its last part, and starts afresh. */
  finish(last: string): string {
    const text = this.#text + last;
    this.#text = '';
    noteLargeGarbage(text.length);
    return text;
  }
}
