// Everything that wakes a NatsIdentityProvider. There are few of them, so most changes wake all.
import type { NatsIdentityProvider } from '../../api/identity-provider.ts';
import { SecretType } from '../../api/names.ts';
import type { ObjectName } from '../../api/objects.ts';
import { keyOf } from '../../common/object-key.ts';
import { on } from '../cache/change.ts';
import type { Context } from '../context.ts';
import type { Controller } from '../controller.ts';
import { operatorOfCallout } from './changes.ts';

export function watchForProviders({ caches }: Context, providers: Controller<NatsIdentityProvider>): void {
  const wakeAll = (): void => providers.wakeAll(caches.providers.list());
  on(caches.providers, ({ after }) => after && providers.wake(after.metadata));
  on(caches.operators, wakeAll);
  for (const type of [SecretType.login, SecretType.operator, SecretType.configuration])
    on(caches.secrets.get(type), wakeAll);
  on(caches.users, ({ object }) => operatorOfCallout(caches, object.metadata) && wakeAll());
  for (const cache of [caches.accounts, caches.secrets.get(SecretType.account)]) {
    on<{ metadata: ObjectName }>(cache, ({ object: { metadata } }) => {
      if (operatorOfCallout(caches, metadata)) wakeAll();
      else providers.wakeAll(caches.providers.byIndex('account', keyOf(metadata)));
    });
  }
}
