// Carries a revocation from its user to its account and back: a batch in the inbox wakes the account, and the write
// that records an entry wakes the users that wait for it. An account may have no object, so its key stands for it.
import type { NatsAccount } from '../../api/account.ts';
import { SecretKey, SecretType } from '../../api/names.ts';
import { nameFromKey, secretText } from '../../api/objects.ts';
import type { NatsUser } from '../../api/user.ts';
import { isSettled } from '../../issuance/revocation/detached.ts';
import { on } from '../cache/change.ts';
import { ClusterWorld } from '../cache/cluster-world.ts';
import type { Context } from '../context.ts';
import type { Controller } from '../controller.ts';
import type { DetachedAccounts } from '../revocation/detached-accounts.ts';
import { accountKeyIn } from './changes.ts';

interface Parties {
  accounts: Controller<NatsAccount>;
  users: Controller<NatsUser>;
  detached: DetachedAccounts;
}

export function watchForRevocations(context: Context, { accounts, users, detached }: Parties): void {
  const { caches, inbox } = context;
  const world = new ClusterWorld(context, { cachedOnly: true });
  const wakeIfDetached = (publicKey: string): void => {
    if (caches.accounts.countByIndex('publicKey', publicKey) === 0) detached.wake(publicKey);
  };
  const releaseRecorded = (publicKey: string | undefined): void => {
    if (publicKey === undefined || !inbox.hasOffer(publicKey)) return;
    const settled = isSettled(world, publicKey);
    const now = Date.now() / 1000;
    // Their access has ended, so removing their finalizers can wait behind other revocations.
    for (const user of inbox.sweep(publicKey, (entry) => settled(entry, now))) users.wake(nameFromKey(user));
    wakeIfDetached(publicKey);
  };

  inbox.onOffer = (publicKey) => {
    accounts.wakeAll(caches.accounts.byIndex('publicKey', publicKey), 'urgent');
    releaseRecorded(publicKey);
  };
  on(caches.accounts, ({ object, after }) => {
    releaseRecorded(object.status.publicKey);
    if (!after) detached.wakeUnclaimed();
  });
  on(caches.secrets.get(SecretType.account), ({ object }) => {
    const account = caches.accounts.get(object.metadata.namespace, object.metadata.name);
    releaseRecorded(account ? account.status.publicKey : secretText(object, SecretKey.publicKey)?.trim());
  });
  on(caches.configMaps, ({ object }) => {
    const publicKey = accountKeyIn(object);
    if (publicKey) wakeIfDetached(publicKey);
    releaseRecorded(publicKey);
  });
  // Until then nobody could sign a lock-out.
  on(caches.operators, ({ differs }) => differs(({ status }) => status.signingKey) && detached.wakeUnclaimed());
  on(
    caches.secrets.get(SecretType.operator),
    ({ object }) => caches.knownOperators.has(object.metadata) && detached.wakeUnclaimed(),
  );
}
