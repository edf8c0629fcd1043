// Which objects are looked at again when something changes. Nothing polls, so whatever a plan reads has a watch in
// this folder, in the file of the kind that it wakes.
import type { NatsAccount } from '../../api/account.ts';
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import type { NatsOperator } from '../../api/operator.ts';
import type { NatsAccountRule, NatsUserRule } from '../../api/rules.ts';
import type { NatsUser } from '../../api/user.ts';
import { on } from '../cache/change.ts';
import type { Context } from '../context.ts';
import type { Controller } from '../controller.ts';
import type { DetachedAccounts } from '../revocation/detached-accounts.ts';
import { watchForAccounts } from './accounts.ts';
import { watchForOperators } from './operators.ts';
import { watchForProviders } from './providers.ts';
import { watchForRevocations } from './revocations.ts';
import { watchForUsers } from './users.ts';

export interface Controllers {
  operators: Controller<NatsOperator>;
  accounts: Controller<NatsAccount>;
  users: Controller<NatsUser>;
  userRules: Controller<NatsUserRule>;
  accountRules: Controller<NatsAccountRule>;
  providers: Controller<NatsIdentityProvider>;
  detached: DetachedAccounts;
}

export function installWatches(context: Context, controllers: Controllers): void {
  watchForOperators(context, controllers.operators);
  watchForAccounts(context, controllers.accounts);
  watchForUsers(context, controllers.users);
  watchForProviders(context, controllers.providers);
  watchForRevocations(context, controllers);
  // A rule's plan reads nothing but the rule.
  on(context.caches.userRules, ({ object }) => controllers.userRules.wake(object.metadata));
  on(context.caches.accountRules, ({ object }) => controllers.accountRules.wake(object.metadata));
}
