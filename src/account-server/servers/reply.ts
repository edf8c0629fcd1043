// The replies of the system account.
import { gunzipSync } from 'node:zlib';

export interface Reply<Data> {
  server: { id: string; name: string; ver: string; cluster?: string; domain?: string; jetstream?: boolean };
  data?: Data;
  error?: { description?: string };
}

/** Headers that ask for a compressed reply, which is what then counts against a leaf link's `max_payload`. */
export const COMPRESSED = { 'Accept-Encoding': 'gzip' };
const GZIP_FIRST_BYTE = 0x1f;
const LARGEST_REPLY = 64 * 1024 * 1024;

export function parseJson<T>(data: Buffer): T | undefined {
  try {
    return JSON.parse(data.toString()) as T;
  } catch {
    return undefined;
  }
}

export function parseReply<Data>(data: Buffer): Reply<Data> | undefined {
  try {
    const text = data[0] === GZIP_FIRST_BYTE ? gunzipSync(data, { maxOutputLength: LARGEST_REPLY }) : data;
    const reply = JSON.parse(text.toString()) as Reply<Data> | null;
    return typeof reply?.server?.id === 'string' ? reply : undefined;
  } catch {
    return undefined;
  }
}
