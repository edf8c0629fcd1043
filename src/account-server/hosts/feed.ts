// Passes the changes of a NatsAccount on to an account server, wherever that runs.
import type { AccountRecord } from '../../api/account-record.ts';
import type { AccountStatus } from '../../api/account.ts';
import { Annotation } from '../../api/names.ts';
import type { Metadata } from '../../api/objects.ts';
import type { AccountServer } from '../account-server.ts';

export interface FedAccount {
  metadata: Pick<Metadata, 'uid' | 'deletionTimestamp' | 'annotations'>;
  spec?: { deletionPolicy?: string } | null;
  status?: Pick<AccountStatus, 'jwt' | 'operator' | 'lineage' | 'delivery'>;
}

const reconcileRequest = ({ metadata }: FedAccount): string | undefined => metadata.annotations?.[Annotation.reconcile];

/** The JWT in an account's record is delivered like an account's own, but never replaces a later one. */
export function feedRecord(
  server: AccountServer,
  id: string,
  record: AccountRecord | undefined,
  operatorKey?: string,
): void {
  if (record?.jwt) server.setAccount(id, { jwt: record.jwt, operatorKey });
  else server.removeAccount(id);
}

export function feedAccount(
  server: AccountServer,
  before: FedAccount | undefined,
  after: FedAccount | undefined,
): void {
  const jwt = after?.status?.jwt;
  if (!jwt) return before && server.removeAccount(before.metadata.uid);
  const { metadata, spec, status } = after;
  server.setAccount(metadata.uid, {
    jwt,
    operatorKey: status?.operator?.publicKey,
    lineage: status?.lineage,
    notInForce: status?.delivery?.notInForce,
    // Under Orphan too: for a tenant's account, that counts as Protect.
    askStreams: metadata.deletionTimestamp !== undefined && spec?.deletionPolicy !== 'Purge',
  });
  if (before && reconcileRequest(before) !== reconcileRequest(after)) server.checkNow(metadata.uid);
}
