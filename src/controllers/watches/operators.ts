// Everything that wakes a NatsOperator.
import { readAccountRecord } from '../../api/account-record.ts';
import type { NatsAccount } from '../../api/account.ts';
import { SecretType, operatorBehind, serverConfigName, systemAccountName, systemUserName } from '../../api/names.ts';
import { type ObjectName, nameFromKey, sameName } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { findCondition, isTrue } from '../../api/status.ts';
import { keyOf } from '../../common/object-key.ts';
import { ACCOUNT_INDEXES } from '../../issuance/views/indexes.ts';
import { operatorClaims } from '../../issuance/views/operator-view.ts';
import type { Caches } from '../cache/caches.ts';
import { type Change, generation, on } from '../cache/change.ts';
import type { Context } from '../context.ts';
import type { Controller } from '../controller.ts';
import { accountsWithDrainedKey, operatorOfCallout } from './changes.ts';

/** A write of its own status wakes the operator, so no change is missed while it enters one of these states. */
function followsEveryAccount(operator: NatsOperator): boolean {
  const { metadata, spec, status } = operator;
  const settled =
    status.observedGeneration === metadata.generation && findCondition(status, 'Ready')?.reason === 'Issued';
  const turningStrict = spec.strict_signing_key_usage && !operatorClaims(operator)?.nats.strict_signing_key_usage;
  return !settled || isTrue(status, 'Rotating') || Boolean(turningStrict) || spec.resolver?.type === 'memory';
}

/** With thousands of accounts, hardly any change to one concerns its operator. */
function concernsOperator(operator: NatsOperator, { before, after }: Change<NatsAccount>): boolean {
  if (!before || !after || before.spec.leafBundles || after.spec.leafBundles) return true;
  const { namespace, name } = operator.metadata;
  const system = { namespace, name: operator.spec.systemAccountRef?.name ?? systemAccountName(name) };
  return sameName(system, after.metadata) || followsEveryAccount(operator);
}

/** The operator writes the login Secret, from its providers, their accounts and the callout's objects. */
function watchLogins(caches: Caches, operators: Controller<NatsOperator>): void {
  const wakeOperatorOf = ({ namespace, name }: ObjectName): void => {
    const account = caches.accounts.get(namespace, name);
    for (const key of account ? ACCOUNT_INDEXES.operator(account) : []) operators.wake(nameFromKey(key), 'urgent');
  };
  const wakeIfCallout = (name: ObjectName): void => {
    const operator = operatorOfCallout(caches, name);
    if (operator) operators.wake(operator.metadata);
  };
  on(caches.providers, ({ before, after, differs }) => {
    if (!differs(generation)) return;
    for (const side of [before, after])
      if (side) wakeOperatorOf({ ...side.metadata, name: side.spec.accountRef?.name });
  });
  for (const cache of [caches.accounts, caches.secrets.get(SecretType.account)]) {
    on<{ metadata: ObjectName }>(cache, ({ object: { metadata } }) => {
      wakeIfCallout(metadata);
      if (caches.providers.countByIndex('account', keyOf(metadata)) > 0) wakeOperatorOf(metadata);
    });
  }
  on(caches.users, ({ object }) => wakeIfCallout(object.metadata));
  on(caches.secrets.get(SecretType.login), ({ object }) =>
    operators.wakeAll(caches.operators.list(object.metadata.namespace)),
  );
}

export function watchForOperators({ caches }: Context, operators: Controller<NatsOperator>): void {
  const wakeByDerivedName = ({ namespace, name }: ObjectName, nameFor: (operator: string) => string): void => {
    const operator = operatorBehind(name, nameFor);
    if (operator) operators.wake({ namespace, name: operator });
  };
  on(caches.operators, ({ object: { metadata }, after }) => {
    operators.wake(metadata);
    if (after) return;
    // Another operator may now have its key, or its namespace's login Secret.
    operators.wakeAll(caches.operators.byIndex('unready', 'KeyClaimed'));
    operators.wakeAll(caches.operators.list(metadata.namespace));
  });
  on(caches.secrets.get(SecretType.operator), ({ object }) => operators.wake(object.metadata));
  on(caches.secrets.get(SecretType.configuration), ({ object }) =>
    wakeByDerivedName(object.metadata, serverConfigName),
  );
  on(caches.configMaps, ({ object }) => {
    const neighbours = caches.operators.list(object.metadata.namespace);
    // A record may hold the JWT that a rotation is waiting for.
    operators.wakeAll(
      readAccountRecord(object) ? neighbours.filter(({ status }) => isTrue(status, 'Rotating')) : neighbours,
    );
  });
  on(caches.accounts, (change) => {
    for (const name of ACCOUNT_INDEXES.operator(change.object).map(nameFromKey)) {
      const operator = caches.operators.get(name.namespace, name.name);
      if (operator && concernsOperator(operator, change)) operators.wake(name);
    }
  });
  on(caches.users, (change) => {
    wakeByDerivedName(change.object.metadata, systemUserName);
    for (const { status } of accountsWithDrainedKey(caches, change))
      if (status.operator) operators.wake(status.operator);
  });
  on(caches.userSecrets, ({ object }) => wakeByDerivedName(object.metadata, systemUserName));
  watchLogins(caches, operators);
}
