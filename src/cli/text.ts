// The one place where files become text, however they were saved.
import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { CommandError } from './failure.ts';

export const STANDARD_INPUT = '-';
export const MAX_FILE_BYTES = 32 * 1024 * 1024;
/** One of the code points that Unicode keeps out of text, for programs to use as marks. */
export const NOT_UTF8 = '\ufdd0';

/** The bytes were read, but are not text that can be understood without a guess. */
export class EncodingError extends CommandError {
  readonly line: number;
  readonly problem: string;

  constructor(name: string, line: number, problem: string) {
    super(`${name}:${line}: ${problem}`);
    this.line = line;
    this.problem = problem;
  }
}

/** How a path is named in messages. */
export const displayName = (path: string): string => (path === STANDARD_INPUT ? '<stdin>' : path);

const FILE_ERRORS: Record<string, string> = {
  ENOENT: 'no such file or folder',
  ENOTDIR: 'a part of the path is not a folder',
  EISDIR: 'it is a folder, and a file is needed',
  EACCES: 'permission denied',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
};

/** A failed file operation in plain words. */
export function fileError(verb: string, path: string, error: unknown): CommandError {
  if (error instanceof CommandError) return error;
  const { code = '', message } = error as NodeJS.ErrnoException;
  return new CommandError(`cannot ${verb} ${displayName(path)}: ${FILE_ERRORS[code] ?? message}`);
}

/** Reads a file, or standard input for `-`, and stops as soon as it passes `maxBytes`. */
export async function readBytes(path: string, maxBytes = MAX_FILE_BYTES): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of path === STANDARD_INPUT ? process.stdin : createReadStream(path)) {
      size += (chunk as Buffer).length;
      if (size > maxBytes) {
        const limit = maxBytes % 2 ** 20 === 0 ? `${maxBytes / 2 ** 20} MiB` : `${maxBytes} bytes`;
        throw new CommandError(`${displayName(path)} is larger than the limit of ${limit}`);
      }
      chunks.push(chunk as Buffer);
    }
  } catch (error) {
    throw fileError('read', path, error);
  }
  return Buffer.concat(chunks);
}

const lineAt = (text: string, index: number): number => text.slice(0, index).split(/\r\n?|\n/).length;

/** By the byte-order mark, or else by the zero byte of a first ASCII character, as YAML and JSON prescribe. */
function encodingOf(bytes: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32' {
  const start = Buffer.from(bytes.subarray(0, 4)).toString('hex');
  if (/^(fffe0000|0000feff|(?!00)..000000|000000(?!00)..)/.test(start)) return 'utf-32';
  if (/^(fffe|(?!00)..00)/.test(start)) return 'utf-16le';
  if (/^(feff|00(?!00)..)/.test(start)) return 'utf-16be';
  return 'utf-8';
}

export interface Decoding {
  /** Gives `NOT_UTF8` for bytes that are not UTF-8, in formats that allow any byte in a comment. */
  lenient?: boolean;
}

/** UTF-8 or UTF-16 as text with `\n` line ends and no byte-order mark. `name` is for messages. */
export function decodeText(bytes: Uint8Array, name: string, { lenient }: Decoding = {}): string {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf-32') throw new EncodingError(name, 1, 'this is UTF-32, or not text; save it as UTF-8');
  let text: string;
  if (encoding === 'utf-8') {
    text = new TextDecoder().decode(bytes);
    if (!isUtf8(bytes) && lenient) text = text.replaceAll('\ufffd', NOT_UTF8);
    else if (!isUtf8(bytes)) {
      const problem = 'this is not UTF-8, and a code page such as Windows-1252 cannot be told for sure';
      throw new EncodingError(name, lineAt(text, text.indexOf('\ufffd')), `${problem}; save the file as UTF-8`);
    }
  } else {
    try {
      text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    } catch {
      throw new EncodingError(name, 1, 'this starts as UTF-16, but is cut short or damaged; save it again as UTF-8');
    }
  }
  if (text.includes('\0')) {
    const problem = 'this has zero bytes: it is not text, or UTF-16 was appended to UTF-8; save it as UTF-8';
    throw new EncodingError(name, lineAt(text, text.indexOf('\0')), problem);
  }
  // Files that were joined with `cat` have a mark at the start of each part.
  return text.replace(/\r\r?\n|\r/g, '\n').replace(/^\ufeff+/gm, '');
}

export async function readText(path: string, maxBytes = MAX_FILE_BYTES, decoding?: Decoding): Promise<string> {
  return decodeText(await readBytes(path, maxBytes), displayName(path), decoding);
}
