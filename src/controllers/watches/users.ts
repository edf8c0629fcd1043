// Everything that wakes a NatsUser, besides the recording of its revocation, which revocations.ts has.
import { SecretType } from '../../api/names.ts';
import { sameName } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { isTrue } from '../../api/status.ts';
import type { NatsUser } from '../../api/user.ts';
import { keyOf } from '../../common/object-key.ts';
import { smallestLimit } from '../../issuance/server-limits.ts';
import { Verdict, attempt } from '../../issuance/verdict.ts';
import { versionFacts } from '../../issuance/versions.ts';
import { accountRuleName, defaultUserRule } from '../../issuance/views/account-rules.ts';
import { USER_INDEXES } from '../../issuance/views/indexes.ts';
import { operatorOf } from '../../issuance/views/operator-view.ts';
import { userOwnersOf } from '../../issuance/views/user-secret.ts';
import type { World } from '../../issuance/world.ts';
import type { Caches } from '../cache/caches.ts';
import { generation, on } from '../cache/change.ts';
import { ClusterWorld } from '../cache/cluster-world.ts';
import type { Context } from '../context.ts';
import type { Controller } from '../controller.ts';
import { affectedUsers, usersOf } from './affected-users.ts';
import { namesRule, signersIn } from './changes.ts';

function readOfOperator(operator: NatsOperator): unknown {
  const { spec, status } = operator;
  const servers = [spec.servers, versionFacts(operator), smallestLimit(operator, 'maxControlLine')];
  return [servers, status.systemAccount, spec.defaultAccountRule, spec.defaultUserRule];
}

/** Those that wait go before those that only need a new JWT. */
function wakeWaitingFirst(users: Controller<NatsUser>, concerned: NatsUser[]): void {
  for (const { metadata, status } of concerned) users.wake(metadata, isTrue(status, 'Ready') ? 'background' : 'normal');
}

function watchOwnObjects(caches: Caches, users: Controller<NatsUser>): void {
  on(caches.users, ({ object: { metadata }, before, after }) => {
    users.wake(metadata, metadata.deletionTimestamp && after ? 'urgent' : 'normal');
    const keysBefore = before ? USER_INDEXES.publicKey(before) : [];
    if (keysBefore.some((key) => caches.users.countByIndex('publicKey', key) === 0)) {
      users.wakeAll(caches.users.byIndex('unready', 'KeyClaimed'));
      users.wakeRunning();
    }
  });
  on(caches.userSecrets, ({ object: { metadata }, before }) => {
    const names = new Set([metadata.name, ...userOwnersOf(before?.metadata ?? metadata)]);
    for (const name of names) if (caches.users.get(metadata.namespace, name)) users.wake({ ...metadata, name });
    users.wakeAll(caches.users.byIndex('secretName', keyOf(metadata)));
  });
}

function watchAccounts(caches: Caches, users: Controller<NatsUser>): void {
  on(caches.accounts, ({ object, before, after }) => {
    if (!before || !after) return wakeWaitingFirst(users, usersOf(caches, object));
    const { urgent, others } = affectedUsers(caches, before, after);
    users.wakeAll(urgent, 'urgent');
    wakeWaitingFirst(users, others);
  });
  on(caches.secrets.get(SecretType.account), ({ object: { metadata }, differs }) => {
    const account = caches.accounts.get(metadata.namespace, metadata.name);
    if (!account || !differs(signersIn)) return;
    const waitingOrScoped = ({ spec, status }: NatsUser): boolean =>
      spec.scope !== undefined || !isTrue(status, 'Ready');
    wakeWaitingFirst(users, usersOf(caches, account).filter(waitingOrScoped));
  });
  on(caches.operators, ({ object: { metadata }, differs }) => {
    if (!differs(readOfOperator)) return;
    for (const account of caches.accounts.byIndex('operator', keyOf(metadata)))
      users.wakeAll(usersOf(caches, account), 'background');
  });
}

function watchRules(caches: Caches, world: World, users: Controller<NatsUser>): void {
  on(caches.userRules, ({ object: { metadata: rule }, differs }) => {
    if (!differs(generation)) return;
    users.wakeAll(caches.users.list().filter(({ metadata, spec }) => namesRule(metadata, spec, rule)));
    for (const account of caches.accounts.list()) {
      const fallback = attempt(() => defaultUserRule(world, operatorOf(world, account), account));
      if (!fallback || fallback instanceof Verdict || !sameName(fallback, rule)) continue;
      users.wakeAll(usersOf(caches, account).filter(({ spec }) => !spec.ruleRef && spec.scope === undefined));
    }
  });
  on(caches.accountRules, ({ object: { metadata: rule }, differs }) => {
    if (!differs(generation)) return;
    const forEveryUser = differs(({ spec }) => spec.defaultUserRule);
    for (const account of caches.accounts.list()) {
      const name = accountRuleName(operatorOf(world, account), account);
      if (!name || !sameName(name, rule)) continue;
      wakeWaitingFirst(
        users,
        usersOf(caches, account).filter(({ status }) => forEveryUser || !isTrue(status, 'Ready')),
      );
    }
  });
}

export function watchForUsers(context: Context, users: Controller<NatsUser>): void {
  const { caches, namespaceLabels } = context;
  watchOwnObjects(caches, users);
  watchAccounts(caches, users);
  watchRules(caches, new ClusterWorld(context, { cachedOnly: true }), users);
  namespaceLabels.onChange((namespace) => users.wakeAll(caches.users.list(namespace), 'urgent'));
  // The watches on these choose users by their status.
  for (const cache of [caches.accounts, caches.secrets.get(SecretType.account), caches.operators, caches.accountRules])
    cache?.onChange(() => users.wakeRunning());
}
