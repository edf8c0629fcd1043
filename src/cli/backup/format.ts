// A backup's bytes, inside the encryption.
import { gunzipSync, gzipSync } from 'node:zlib';
import * as z from 'zod';
import { KINDS } from '../../api/kinds.ts';
import { API_VERSION } from '../../api/names.ts';
import { CommandError } from '../failure.ts';
import type { Snapshot } from './snapshot.ts';

const FORMAT_VERSION = 1;
const FORMAT = 'nats-jwt-operator-backup';
export const LARGEST_BACKUP = 500 * 1024 * 1024;

export function pack(snapshot: Snapshot): Buffer {
  return gzipSync(JSON.stringify({ format: FORMAT, version: FORMAT_VERSION, ...snapshot }));
}

const texts = z.record(z.string(), z.string());
const managedFields = z.array(z.object({ manager: z.string().optional(), operation: z.string() })).optional();
const metadata = z.object({ namespace: z.string().min(1), name: z.string().min(1), managedFields });
const shape = z.object({
  createdAt: z.string(),
  namespaces: z.record(z.string(), texts),
  namespaceOwners: z.record(z.string(), z.object({ annotations: texts, managedFields })).optional(),
  objects: z.array(
    z.object({
      apiVersion: z.literal(API_VERSION),
      kind: z.enum(KINDS.map(({ kind }) => kind)),
      metadata,
      spec: z.object({}),
      status: z.object({}),
    }),
  ),
  secrets: z.array(z.object({ metadata, type: z.string(), data: texts })),
  tombstones: z.array(z.object({ metadata, data: texts })),
});

export function unpack(bytes: Uint8Array, name: string): Snapshot {
  let content: { format?: unknown; version?: unknown } | null = null;
  try {
    content = JSON.parse(gunzipSync(bytes, { maxOutputLength: LARGEST_BACKUP }).toString()) as typeof content;
  } catch {
    // The parser's message would quote the content.
  }
  const { format, version } = content ?? ({} as { format?: unknown; version?: unknown });
  if (format !== FORMAT) throw new CommandError(`${name} was decrypted, but is no backup by this program`);
  if (version !== FORMAT_VERSION) {
    throw new CommandError(
      `${name} has format version ${String(version)}, and this release reads ${FORMAT_VERSION}; use a newer release`,
    );
  }
  const issue = shape.safeParse(content).error?.issues[0];
  if (issue) throw new CommandError(`${name} is damaged at ${issue.path.join('.')}; use another backup`);
  return content as unknown as Snapshot;
}
