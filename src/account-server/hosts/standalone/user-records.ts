// The records in the status of NatsUsers, as far as a separate account server may read them.
import { namespaceName } from '../../../api/fields.ts';
import { USER } from '../../../api/kinds.ts';
import type { Metadata, ObjectName } from '../../../api/objects.ts';
import { parseTime } from '../../../api/units.ts';
import type { UserStatus } from '../../../api/user.ts';
import { recordsIn } from '../../../issuance/revocation/in-use.ts';
import type { KubeClient } from '../../../kube/client.ts';
import { isForbidden } from '../../../kube/errors.ts';
import { type ChangeHandler, Informer } from '../../../kube/informer.ts';
import type { Logger } from '../../../kube/logger.ts';
import type { KnownUser } from '../../connections/credential-watch.ts';

interface RawUser {
  metadata: Metadata;
  status?: UserStatus;
}

export interface UserView extends KnownUser {
  metadata: Pick<Metadata, 'namespace' | 'name' | 'uid' | 'resourceVersion'>;
}

interface Watch {
  informer: Informer<RawUser, UserView>;
  /** Resolves when it has been listed or refused. */
  answered: Promise<void>;
}

const ALL_NAMESPACES = '';

export class UserRecordSource {
  readonly #client: KubeClient;
  readonly #log: Logger;
  readonly #onDeleted: (user: UserView) => void;
  readonly #changeHandlers: ChangeHandler<UserView>[] = [];
  readonly #watches = new Map<string, Watch>();

  constructor(client: KubeClient, log: Logger, onDeleted: (user: UserView) => void) {
    this.#client = client;
    this.#log = log;
    this.#onDeleted = onDeleted;
  }

  stop(): void {
    for (const { informer } of this.#watches.values()) informer.stop();
  }

  /** Watches start at the first question. A role may be bound in some namespaces only, so each is tried by itself too. */
  async find({ namespace, name }: ObjectName): Promise<UserView | 'absent' | 'unknown'> {
    if (!namespaceName.safeParse(namespace).success) return 'unknown';
    for (const scope of [ALL_NAMESPACES, namespace]) {
      const { informer, answered } = this.#watch(scope);
      await answered;
      if (informer.isListed(namespace)) return informer.get(namespace, name) ?? 'absent';
    }
    return 'unknown';
  }

  /** Where not all namespaces may be read, it looks in this one and in those that were asked about before. */
  async findByKey(publicKey: string, namespace: string): Promise<UserView | undefined> {
    await this.find({ namespace, name: '' });
    return [...this.#watches.values()].flatMap(({ informer }) => informer.byIndex('publicKey', publicKey))[0];
  }

  onChange(handler: ChangeHandler<UserView>): void {
    this.#changeHandlers.push(handler);
  }

  /** Like `find`, but does not wait for a watch that has just started. `onChange` tells of the user later. */
  peek(name: ObjectName): UserView | undefined {
    const [user] = [ALL_NAMESPACES, name.namespace].flatMap(
      (scope) => this.#watches.get(scope)?.informer.get(name.namespace, name.name) ?? [],
    );
    if (!user) void this.find(name);
    return user;
  }

  /** The users that await this key's revocation, in the namespaces that have been asked about. */
  withPendingKey(publicKey: string): UserView[] {
    return [...this.#watches.values()].flatMap(({ informer }) => informer.byIndex('pendingKey', publicKey));
  }

  #watch(scope: string): Watch {
    const existing = this.#watches.get(scope);
    if (existing) return existing;
    const informer = new Informer<RawUser, UserView>(this.#client, {
      resource: USER,
      namespaces: scope ? [scope] : [],
      indexes: {
        publicKey: ({ credential }) => (credential ? [credential.publicKey] : []),
        pendingKey: ({ pending }) => pending.map(({ publicKey }) => publicKey),
      },
      reduce: ({ metadata: { namespace, name, uid, resourceVersion, creationTimestamp }, status = {} }) => ({
        metadata: { namespace, name, uid, resourceVersion },
        createdAt: parseTime(creationTimestamp) ?? 0,
        ...recordsIn(status),
      }),
    });
    informer.onChange((before, after) => before && !after && this.#onDeleted(before));
    informer.onChange((before, after) => this.#changeHandlers.forEach((handle) => handle(before, after)));
    let said = scope === ALL_NAMESPACES;
    const refused = new Promise<void>((resolve) =>
      informer.onError((error) => {
        if (!isForbidden(error)) return;
        const message = `may not read natsusers in namespace ${scope}, so credentials that lost their NatsUser there go unnoticed; allow get, list and watch on them`;
        if (!said) this.#log.warn({ namespace: scope }, message);
        said = true;
        resolve();
      }),
    );
    const watch = { informer, answered: Promise.race([informer.whenSynced(), refused]) };
    this.#watches.set(scope, watch);
    informer.start();
    return watch;
  }
}
