// Putting a signed JWT where account servers find it.
import type { AccountRecord } from '../../api/account-record.ts';
import type { AccountStatus } from '../../api/account.ts';
import { keyOf } from '../../common/object-key.ts';
import type { Effect, PlanBuilder } from '../plan.ts';
import { findRecord, writeRecord } from '../views/account-record.ts';
import type { ObservedAccount } from '../views/observed-account.ts';
import { isTenant } from '../views/operator-view.ts';
import type { World } from '../world.ts';
import type { Signed } from './sign.ts';

/**
 * Status is where account servers find the JWT. Where it cannot be written, the account's record takes its place, or
 * a tenant could keep its own lock-out from the servers by filling its object.
 */
export function publish(
  world: World,
  builder: PlanBuilder<AccountStatus>,
  observed: ObservedAccount,
  signed: Signed,
  conclude: () => void,
): void {
  const { account, operator } = observed;
  const record = recordOf(world, observed, signed.claims.sub);
  const write = (jwt?: string): Effect[] =>
    world.refusedWrite('configMap') && account.status.jwt ? [] : writeRecord(world, operator.name, { ...record, jwt });
  if (world.refusedWrite('status')) {
    const published = account.status.jwt ?? signed.jwt;
    return void builder.effects.push(...write(signed.jwt === published ? undefined : signed.jwt));
  }
  // A tenant's account is recorded before it is published. A JWT leaves the record only once status has a later one.
  const holdsJwt = findRecord(world, operator.name, record.account)?.jwt !== undefined;
  if (!holdsJwt) builder.effects.push(...write());
  conclude();
  if (holdsJwt) builder.effects.push(...write());
}

/** The record of an account that has an object. */
function recordOf(world: World, { account, operator }: ObservedAccount, publicKey: string): AccountRecord {
  const record = { account: publicKey, object: keyOf(account.metadata), operator: operator.name.name };
  if (world.offline || !isTenant(operator, account)) return record;
  const operatorUid = operator.object?.metadata.uid ?? findRecord(world, operator.name, publicKey)?.operatorUid;
  return { ...record, uid: account.metadata.uid, operatorUid };
}
