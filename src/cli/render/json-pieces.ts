// JSON in pieces of one list item at most. The state of 10,000 users has 60 MiB, and to make that text at once takes
// several times as much.
import { createHash } from 'node:crypto';
import { isObject } from '../../common/json.ts';
import { canonicalJson } from '../../jwt/token.ts';

const keysOf = (fields: Record<string, unknown>): string[] =>
  Object.keys(fields).filter((key) => fields[key] !== undefined);

function* canonicalPieces(value: unknown): Generator<string> {
  if (Array.isArray(value)) {
    yield '[';
    for (const [index, item] of value.entries()) yield `${index > 0 ? ',' : ''}${canonicalJson(item)}`;
    yield ']';
  } else if (isObject(value)) {
    yield '{';
    for (const [index, key] of keysOf(value).sort().entries()) {
      yield `${index > 0 ? ',' : ''}${JSON.stringify(key)}:`;
      yield* canonicalPieces(value[key]);
    }
    yield '}';
  } else {
    yield canonicalJson(value);
  }
}

/** The same as `digest(value)`. */
export function digestInPieces(value: unknown): string {
  const hash = createHash('sha256');
  for (const piece of canonicalPieces(value)) hash.update(piece);
  return hash.digest('base64url').slice(0, 22);
}

/** `newline` ends with the indentation of `value`. */
function* indentedPieces(value: unknown, newline = '\n'): Generator<string> {
  const inner = `${newline} `;
  if (Array.isArray(value) && value.length > 0) {
    for (const [index, item] of value.entries()) {
      yield `${index > 0 ? ',' : '['}${inner}${JSON.stringify(item, null, 1).replaceAll('\n', inner)}`;
    }
    yield `${newline}]`;
  } else if (isObject(value) && keysOf(value).length > 0) {
    for (const [index, key] of keysOf(value).entries()) {
      yield `${index > 0 ? ',' : '{'}${inner}${JSON.stringify(key)}: `;
      yield* indentedPieces(value[key], inner);
    }
    yield `${newline}}`;
  } else {
    yield JSON.stringify(value);
  }
}

/** The bytes of `JSON.stringify(value, null, 1)`, and a line end. They are counted first, so that none is copied. */
export function indentedJson(value: unknown): Buffer {
  let size = 0;
  for (const piece of indentedPieces(value)) size += Buffer.byteLength(piece);
  const bytes = Buffer.alloc(size + 1, '\n');
  let offset = 0;
  for (const piece of indentedPieces(value)) offset += bytes.write(piece, offset);
  return bytes;
}
