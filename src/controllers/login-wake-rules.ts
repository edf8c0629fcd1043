// What wakes identity providers, and the operators that write the login Secret for them.
import type { NatsAccount } from '../api/account.ts';
import { SecretType, calloutAccountName, calloutUserName, operatorBehind, sentinelUserName } from '../api/names.ts';
import { type ObjectName, keyOf, nameFromKey } from '../api/objects.ts';
import { ACCOUNT_INDEXES } from '../issuance/indexes.ts';
import type { Caches } from './caches.ts';
import { generation, on } from './change.ts';
import type { Controllers } from './wake-rules.ts';

const CALLOUT_NAMES = [calloutAccountName, calloutUserName, sentinelUserName];

export function installLoginWakeRules(caches: Caches, { operators, providers }: Controllers): void {
  const accountNamed = ({ namespace, name }: ObjectName): NatsAccount | undefined =>
    caches.accounts.get(namespace, name);
  const wakeOperatorOf = (account: NatsAccount | undefined): void => {
    for (const key of account ? ACCOUNT_INDEXES.operator(account) : []) operators.wake(nameFromKey(key), 'urgent');
  };
  const wakeEveryProvider = (): void => providers.wakeAll(caches.providers.list());
  const maybeCalloutChanged = ({ namespace, name }: ObjectName): void => {
    const behind = CALLOUT_NAMES.map((nameFor) => operatorBehind(name, nameFor)).find(Boolean);
    const operator = behind && caches.operators.get(namespace, behind);
    if (!operator) return;
    operators.wake(operator.metadata);
    wakeEveryProvider();
  };
  const accountChanged = (name: ObjectName): void => {
    maybeCalloutChanged(name);
    const its = caches.providers.byIndex('account', keyOf(name));
    providers.wakeAll(its);
    if (its.length > 0) wakeOperatorOf(accountNamed(name));
  };
  const loginSecretChanged = ({ namespace }: ObjectName): void => {
    operators.wakeAll(caches.operators.list(namespace));
    wakeEveryProvider();
  };

  on(caches.providers, ({ before, after, differs }) => {
    if (after) providers.wake(after.metadata);
    if (!differs(generation)) return;
    for (const side of [before, after]) {
      if (side) wakeOperatorOf(accountNamed({ ...side.metadata, name: side.spec.accountRef?.name }));
    }
  });
  caches.operators.onChange((before, after) => {
    wakeEveryProvider();
    // Its neighbour may now have the login Secret.
    if (before && !after) loginSecretChanged(before.metadata);
  });
  for (const [cache, react] of [
    [caches.accounts, accountChanged],
    [caches.secrets.get(SecretType.account), accountChanged],
    [caches.users, maybeCalloutChanged],
    [caches.secrets.get(SecretType.login), loginSecretChanged],
    [caches.secrets.get(SecretType.operator), wakeEveryProvider],
    [caches.secrets.get(SecretType.configuration), wakeEveryProvider],
  ] as const) {
    on<{ metadata: ObjectName }>(cache, ({ object }) => react(object.metadata));
  }
}
