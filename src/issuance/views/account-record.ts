// Keeping an account's record: see api/account-record.ts.
import { type AccountRecord, accountRecordName, readAccountRecord } from '../../api/account-record.ts';
import { ConfigMapRole, Label, MANAGED_BY } from '../../api/names.ts';
import type { ObjectName } from '../../api/objects.ts';
import { same } from '../../common/equality.ts';
import { readable } from '../../jwt/error.ts';
import { decode } from '../../jwt/token.ts';
import { compact } from '../compare.ts';
import type { Effect } from '../plan.ts';
import type { World } from '../world.ts';
import { operatorOwnsKey } from './operator-view.ts';
import type { SignedAccount } from './signed-account.ts';

export function findRecord(world: World, operator: ObjectName, account: string): AccountRecord | undefined {
  const configMap = world.configMap({ namespace: operator.namespace, name: accountRecordName(account) });
  const record = configMap && readAccountRecord(configMap);
  return record?.operator === operator.name ? record : undefined;
}

/** The JWT, if this operator signed it for this account. */
export function verifiedJwt(
  world: World,
  operator: ObjectName,
  account: string | undefined,
  jwt: string | undefined,
): SignedAccount | undefined {
  const claims = jwt ? readable(() => decode(jwt, 'account')) : undefined;
  const genuine = claims && claims.sub === account && operatorOwnsKey(world, operator, claims.iss);
  return jwt && genuine ? { jwt, claims } : undefined;
}

/** Writes the record unless it is already so. One that would say nothing is deleted. */
export function writeRecord(world: World, { namespace }: ObjectName, record: AccountRecord): Effect[] {
  const name = { namespace, name: accountRecordName(record.account) };
  const existing = world.configMap(name);
  if (!record.uid && !record.jwt) return existing ? [{ action: 'deleteConfigMap', metadata: existing.metadata }] : [];
  if (same(existing?.data, record)) return [];
  const labels = { [Label.managedBy]: MANAGED_BY, [Label.role]: ConfigMapRole.account };
  const metadata = existing?.metadata ?? { ...name, labels };
  return [{ action: 'writeConfigMap', configMap: { metadata, data: compact({ ...record }) } }];
}
