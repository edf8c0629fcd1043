import type { TlsMaterial } from '../nats/link.ts';
import { CommandError } from './failure.ts';
import { readText } from './text.ts';

export interface TlsFlags {
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
}

/** Undefined where no file is named. */
export async function tlsFrom({ tlsCa, tlsCert, tlsKey }: TlsFlags): Promise<TlsMaterial | undefined> {
  if ((tlsCert === undefined) !== (tlsKey === undefined))
    throw new CommandError('give --tls-cert and --tls-key together');
  const [ca, cert, key] = await Promise.all([tlsCa, tlsCert, tlsKey].map(async (path) => path && readText(path)));
  return ca || cert ? { ca, cert, key } : undefined;
}
