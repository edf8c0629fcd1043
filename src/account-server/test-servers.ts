// Servers and fleets for unit tests.
import { Fleet } from './fleet.ts';
import { type JetStream, type Server, describeServer } from './server.ts';

export const Mi = 2 ** 20;

/** A member of the cluster `east` that runs our operator. */
export function server(name: string, fields: Partial<Server> = {}): Server {
  const operator = { sub: 'ours', jti: 'jwt-1', nats: {} };
  const envelope = { id: `id-${name}`, name, ver: '2.15.3', cluster: 'east' };
  return { ...describeServer(envelope, { max_payload: Mi, trusted_operators_claim: [operator] }), ...fields };
}

export const hub = (fields: Partial<Server> = {}): Server =>
  server('hub', { acceptsLeaves: true, leafLinks: 1, ...fields });

export const leaf = (name: string, fields: Partial<Server> = {}): Server =>
  server(name, { cluster: name, isLeaf: true, leafLinks: 1, ...fields });

export const foreign: Partial<Server> = { operators: new Map(), resolver: 'memory' };

export function jetStream(clusterSize = 0, reservedDisk = 0): JetStream {
  return { capacity: { disk: 1024 * Mi, memory: 64 * Mi }, reserved: { disk: reservedDisk, memory: 0 }, clusterSize };
}

/** We are connected to the first. */
export function fleetOf(servers: Server[], clientLimit = servers[0]!.maxPayload): Fleet {
  return new Fleet(servers, servers[0]!, clientLimit);
}
