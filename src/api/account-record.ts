// What has to be known of an account when its object cannot say it. Like a tombstone, the record is a ConfigMap in the
// operator's namespace: tenants cannot touch it, and an account server can read it.
import { ConfigMapRole, Label } from './names.ts';
import type { ConfigMap, ObjectName } from './objects.ts';

export interface AccountRecord {
  /** The account's public key. */
  account: string;
  /** `namespace/name` of its NatsAccount. */
  object: string;
  /** Name of the NatsOperator, in the ConfigMap's namespace. */
  operator: string;
  /** For a tenant's account: the uid of its NatsAccount. When that object is gone, the account is locked out. */
  uid?: string;
  /** With `uid`: that of the NatsOperator. Another one shows that the record was restored from a copy. */
  operatorUid?: string;
  /** A JWT to deliver that no status holds, because the account is orphaned or its status cannot be written. */
  jwt?: string;
}

export const ACCOUNT_RECORD_SELECTOR = `${Label.role}=${ConfigMapRole.account}`;

export function accountRecordName(account: string): string {
  return `nats-account-${account.toLowerCase()}`;
}

export function readAccountRecord(configMap: {
  metadata: ObjectName;
  data?: ConfigMap['data'];
}): AccountRecord | undefined {
  const { account, object, operator, uid, operatorUid, jwt } = configMap.data ?? {};
  if (!account || !object || !operator || configMap.metadata.name !== accountRecordName(account)) return undefined;
  return { account, object, operator, uid, operatorUid, jwt };
}
