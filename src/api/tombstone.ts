// The record of a deleted account. NATS keeps none, so a server that was away would spread the account back.
// It is a ConfigMap, so that an account server can read it without the right to read Secrets.
import { ConfigMapRole, Label } from './names.ts';
import type { ConfigMap } from './objects.ts';

export interface Tombstone {
  /** The account's public key. */
  account: string;
  /** `namespace/name` of the NatsAccount that it was. */
  object: string;
  /** Name of the NatsOperator, in the ConfigMap's namespace. */
  operator: string;
  /** An account JWT that admits nobody. */
  jwt: string;
  /** The signed body of a `$SYS.REQ.CLAIMS.DELETE` request. It never expires, so it is never logged. */
  deleteRequest: string;
  /** Whether the account's streams are erased. */
  purge: boolean;
  /**
   * With `purge`: an earlier JWT that admits nobody and still has the JetStream limits. A server frees what streams
   * have reserved only if they are erased while the account has JetStream.
   */
  purgeJwt?: string;
}

export const TOMBSTONE_SELECTOR = `${Label.role}=${ConfigMapRole.deletedAccount}`;

export function tombstoneName(account: string): string {
  return `nats-deleted-${account.toLowerCase()}`;
}

export function tombstoneData({ purgeJwt, ...tombstone }: Tombstone): Record<string, string> {
  return { ...tombstone, purge: String(tombstone.purge), ...(purgeJwt && { purgeJwt }) };
}

export function readTombstone({ data }: Pick<ConfigMap, 'data'>): Tombstone | undefined {
  const { account, object, operator, jwt, deleteRequest, purge, purgeJwt } = data;
  if (!account || !object || !operator || !jwt || !deleteRequest) return undefined;
  return { account, object, operator, jwt, deleteRequest, purge: purge === 'true', ...(purgeJwt && { purgeJwt }) };
}
