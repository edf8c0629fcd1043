// The system account, and the user that the account server connects as.
import type { AccountSpec, NatsAccount } from '../../api/account.ts';
import { ACCOUNT, OPERATOR, USER } from '../../api/kinds.ts';
import { systemAccountName, systemUserName } from '../../api/names.ts';
import { type Metadata, type ObjectName, referenceFrom, sameName } from '../../api/objects.ts';
import type { NatsOperator, OperatorStatus } from '../../api/operator.ts';
import { ACCOUNT_SERVER_PERMISSIONS } from '../../api/system-user.ts';
import type { UserSpec } from '../../api/user.ts';
import { same } from '../../common/equality.ts';
import { keyOf } from '../../common/object-key.ts';
import { NO_USER_LIMITS } from '../../jwt/claims.ts';
import { hasJetStream } from '../permissions/account-limits.ts';
import { overlay } from '../permissions/rights.ts';
import { type PlanBuilder, ownerReference } from '../plan.ts';
import { Verdict } from '../verdict.ts';
import { operatorNameOf } from '../views/operator-view.ts';
import { signedClaims } from '../views/signed-account.ts';
import type { World } from '../world.ts';

function isMadeBy(operator: Metadata, { ownerReferences }: Metadata): boolean {
  return ownerReferences?.some(({ uid }) => uid === operator.uid) ?? false;
}

export function provideSystemObjects(world: World, builder: PlanBuilder<OperatorStatus>, operator: NatsOperator): void {
  const { namespace, name } = operator.metadata;
  const ownerReferences = [ownerReference(OPERATOR, operator.metadata)];
  const account = { namespace, name: operator.spec.systemAccountRef?.name ?? systemAccountName(name) };
  if (!operator.spec.systemAccountRef && !world.account(account)) {
    const spec: AccountSpec = {
      operatorRef: { name, namespace },
      allowedUserNamespaces: [namespace],
      limits: { conn: -1, subs: -1, data: -1, payload: -1, disallow_bearer: true },
    };
    builder.add({ action: 'createObject', kind: ACCOUNT, metadata: { ...account, ownerReferences }, spec });
  }

  const userName = { namespace, name: systemUserName(name) };
  const user = world.user(userName);
  const needed: UserSpec = { accountRef: account, permissions: ACCOUNT_SERVER_PERMISSIONS };
  if (!user) {
    const spec = { ...needed, limits: NO_USER_LIMITS };
    builder.add({ action: 'createObject', kind: USER, metadata: { ...userName, ownerReferences }, spec });
  } else if (isMadeBy(operator.metadata, user.metadata) && !user.metadata.deletionTimestamp) {
    // Rights are only added, so the Go account server keeps working after a rollback.
    const spec = overlay(user.spec, needed);
    if (!same(spec, user.spec)) builder.add({ action: 'updateObject', kind: USER, object: user, spec });
  }
}

function notReady(kind: string, name: ObjectName, exists: boolean): Verdict {
  const remedy = exists ? 'see its Ready condition if this lasts' : 'it does not exist yet';
  return new Verdict('SystemAccountNotReady', `Waiting for ${kind} ${keyOf(name)}; ${remedy}`);
}

export function requireSystemAccount(world: World, { metadata }: NatsOperator, name: string): NatsAccount {
  const accountName = { namespace: metadata.namespace, name };
  const account = world.account(accountName);
  if (account && !sameName(operatorNameOf(world, account), metadata)) {
    const message = `NatsAccount ${name} belongs to another operator; name an account of this one`;
    throw new Verdict('InvalidSpec', message, ['spec', 'systemAccountRef']);
  }
  if (account && hasJetStream(signedClaims(account)?.nats.limits)) {
    const message = `NatsAccount ${name} has JetStream, and no server starts with such a system account; name another`;
    throw new Verdict('InvalidSpec', message, ['spec', 'systemAccountRef']);
  }
  if (!account?.status.jwt) throw notReady('NatsAccount', accountName, account !== undefined);
  return account;
}

export function requireSystemUser(world: World, { metadata }: NatsOperator, account: NatsAccount): void {
  const name = { namespace: metadata.namespace, name: systemUserName(metadata.name) };
  const user = world.user(name);
  if (user && !isMadeBy(metadata, user.metadata)) {
    if (!sameName(referenceFrom(name, user.spec.accountRef), account.metadata)) {
      const message = `NatsUser ${keyOf(name)} is not in the system account; delete it, and the operator makes its own`;
      throw new Verdict('SystemAccountNotReady', message);
    }
  }
  const credential = user?.status.credential;
  const usable = credential?.account === account.status.publicKey && !credential?.revoked && world.userSecret(name);
  if (!usable) throw notReady('NatsUser', name, user !== undefined);
}
