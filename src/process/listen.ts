import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import type { Logger } from '../kube/logger.ts';

export interface BindAddress {
  /** Every interface when undefined. */
  host?: string;
  port: number;
}

/** Reads Go's `host:port`. `0` and the empty string mean off, and give undefined. */
export function parseBindAddress(text: string): BindAddress | undefined {
  if (text === '0' || text === '') return undefined;
  const parts = /^(?:\[([\da-f:.]+)\]|([\w.-]*)):(\d{1,5})$/i.exec(text);
  if (!parts || Number(parts[3]) > 65_535) {
    throw new Error(`"${text}" is not an address: give one such as :8080 or 127.0.0.1:8080, or 0 for none.`);
  }
  return { host: parts[1] || parts[2] || undefined, port: Number(parts[3]) };
}

/** Logs and returns the address that was bound, which is how one finds the port chosen for `:0`. */
export async function listen(server: Server, name: string, { host, port }: BindAddress, log: Logger): Promise<string> {
  try {
    await once(server.listen({ host, port }), 'listening');
  } catch (error) {
    throw new Error(`cannot serve ${name} on ${host ?? ''}:${port}: ${(error as Error).message}`);
  }
  const bound = server.address() as AddressInfo;
  const address = `${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}`;
  log.info({ server: name, address }, 'listening');
  return address;
}
