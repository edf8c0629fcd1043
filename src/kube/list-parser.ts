import { StringDecoder } from 'node:string_decoder';
import { parseReply } from './errors.ts';
import { PendingText } from './pending-text.ts';

// Lists are read at the start, before V8 has optimized anything. A regular expression then beats a loop over bytes.
/** Up to a bracket, or to the opening quote of a string that does not end in this chunk. */
const TO_BRACKET = /(?:[^"[\]{}]+|"[^"\\]*(?:\\.[^"\\]*)*")*/sy;
/** Up to the closing quote, or to a backslash that ends the chunk. */
const TO_QUOTE = /[^"\\]*(?:\\.[^"\\]*)*/sy;
/** Inside the list and its `items`, which is a list's only array at the top level. */
const ITEM_DEPTH = 2;

export interface ListMetadata {
  resourceVersion: string;
  continue?: string;
}

/** Cuts a list's bytes into items. It only finds where each begins and ends, and leaves the rest to JSON.parse. */
export class ListParser<T> {
  readonly #decoder = new StringDecoder();
  readonly #item = new PendingText();
  /** The list without its items. */
  readonly #envelope = new PendingText();
  #depth = 0;
  #inItems = false;
  #inString = false;
  /** The last chunk ended in the middle of an escape. */
  #escaped = false;

  /** Returns the items that end in this chunk. */
  push(chunk: Buffer): T[] {
    const text = this.#decoder.write(chunk);
    const items: T[] = [];
    if (text === '') return items;
    let start = 0;
    for (let at = this.#nextBracket(text, 0); at < text.length; at = this.#nextBracket(text, at + 1)) {
      const bracket = text[at];
      if (bracket === '{' || bracket === '[') {
        this.#depth++;
        if (this.#depth === ITEM_DEPTH && bracket === '[') {
          this.#envelope.append(text.slice(start, at + 1));
          this.#inItems = true;
        } else if (this.#inItems && this.#depth === ITEM_DEPTH + 1) {
          start = at;
        }
      } else if (--this.#depth === ITEM_DEPTH && this.#inItems) {
        items.push(parseReply<T>(this.#item.finish(text.slice(start, at + 1))));
      } else if (this.#depth < ITEM_DEPTH && this.#inItems) {
        this.#inItems = false;
        start = at;
      }
    }
    if (!this.#inItems) this.#envelope.append(text.slice(start));
    else if (this.#depth > ITEM_DEPTH) this.#item.append(text.slice(start));
    return items;
  }

  /** Throws unless a whole list has arrived: taking a part for the whole would read as deletions. */
  end(): ListMetadata {
    const list = parseReply<{ metadata?: ListMetadata } | null>(this.#envelope.finish(this.#decoder.end()));
    if (!list?.metadata) throw new Error('the API server sent something that is not a list');
    return list.metadata;
  }

  /** The position of the next bracket outside a string, or the text's length. */
  #nextBracket(text: string, from: number): number {
    for (let at = from; ; at++) {
      if (this.#inString) {
        at = skip(TO_QUOTE, text, this.#escaped ? at + 1 : at);
        this.#escaped = text[at] === '\\';
        if (text[at] !== '"') return text.length;
      } else {
        at = skip(TO_BRACKET, text, at);
        if (text[at] !== '"') return at;
      }
      this.#inString = !this.#inString;
    }
  }
}

function skip(pattern: RegExp, text: string, from: number): number {
  pattern.lastIndex = from;
  pattern.test(text);
  return pattern.lastIndex;
}
