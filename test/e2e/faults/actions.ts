// Makes a change in the model and in the cluster.
import { ApiError, type KubeObject, type Scenario } from '../../testbed/index.ts';
import type { History } from './history.ts';
import { type Change, HOME, type Model, feedOf, namespaceOf } from './model.ts';

const INVALID = ['k8s-reserved:tag'];
const UNLIMITED = { conn: -1, subs: -1, data: -1, imports: -1, exports: -1, wildcards: true };
const labelFor = (account: string) => `allows-${account}`;
const mayPublish = (subject: string) => ({ pub: { allow: [subject] } });

export const refOf = (kind: string, name: string) => ({
  ...{ kind, name },
  namespace: kind === 'NatsUser' || kind === 'Secret' ? namespaceOf(name) : HOME,
});

export class Actions {
  constructor(
    readonly t: Scenario,
    readonly model: Model,
    readonly history: History,
    /** Gets the operator going again, because a name is free only once its finalizer is gone. */
    readonly resume: () => Promise<void>,
  ) {}

  async make(change: Change) {
    const { t, model, history } = this;
    await this.awaitFreeName(change);
    if (change.do === 'account' && !model.accounts.has(change.name)) history.identities.delete(change.name);
    this.#noteRotation(change);
    if (change.do === 'loseSecret' || (change.do === 'delete' && change.foreground))
      history.bereft.add(history.uids.get(change.name));
    model.apply(change);
    this.#noteShaken(change);
    switch (change.do) {
      case 'account':
        return t.apply(this.#account(change.name));
      case 'user':
        return history.uids.set(change.name, (await t.apply(this.#user(change.name))).metadata.uid);
      case 'rule':
        return t.apply(t.object('NatsUserRule', change.name, { pubAllow: [change.subject] }));
      case 'plan':
        return t.apply(t.object('NatsAccountRule', change.name, { limits: { ...UNLIMITED, payload: change.payload } }));
      case 'operatorKeys': {
        const signing = change.names.map((name) => ({ name }));
        return t.patch(refOf('NatsOperator', 'root'), { spec: { keys: { signing } } });
      }
      case 'delete':
        if (change.kind === 'NatsUser') history.uids.delete(change.name);
        return t.delete(refOf(change.kind, change.name), change.foreground ? 'Foreground' : 'Background');
      case 'label': {
        const labels = { [labelFor(change.account)]: change.allowed ? 'yes' : null };
        return t.admin.patch({ kind: 'Namespace', name: t.ns(change.team) }, { metadata: { labels } });
      }
      case 'loseSecret':
        await history.recover(change.name);
        return t.delete(refOf('Secret', change.name)).catch((error: unknown) => {
          if (!(error instanceof ApiError && error.code === 404)) throw error;
        });
    }
  }

  async awaitFreeName(change: Change) {
    const { accounts, users } = this.model;
    if (change.do === 'account' && !accounts.has(change.name)) await this.#gone('NatsAccount', change.name);
    if (change.do === 'user' && !users.has(change.name)) await this.#gone('NatsUser', change.name);
  }

  async #gone(kind: string, name: string) {
    if (!(await this.t.find(refOf(kind, name)))) return;
    await this.resume();
    await this.t.gone(refOf(kind, name), { timeout: 90_000 });
  }

  #noteRotation(change: Change) {
    const { history } = this;
    if (change.do === 'user' && change.set?.rotate) {
      for (const { key } of history.of(change.name)) if (!history.ownKeys.has(key)) history.rotatedKeys.add(key);
    }
    if (change.do !== 'account') return;
    for (const credential of history.credentials) {
      const rotated = credential.subjects.length === 0 ? change.set?.scopeKey : change.set?.signingKey;
      if (rotated && history.accountOf(credential) === change.name) history.rotatedKeys.add(credential.signer);
    }
  }

  #noteShaken(change: Change) {
    const { model, history } = this;
    if (change.do === 'loseSecret') history.shaken.add(change.name);
    if (change.do !== 'account' && change.do !== 'label') return;
    const account = change.do === 'label' ? change.account : change.name;
    for (const user of model.users.keys()) if (model.barrier(account, user, true)) history.shaken.add(user);
  }

  #account(name: string): KubeObject {
    const { t } = this;
    const { teams, signingKey, scope, scopeKey, exportsTo, imports, plan, invalid } = this.model.accounts.get(name)!;
    const audience = Array.isArray(exportsTo)
      ? { allowedAccounts: exportsTo.map((other) => ({ name: other })) }
      : { token_req: false };
    const worker = { name: 'worker', keyName: `scope-${scopeKey}`, ruleRef: { name: 'default-user' } };
    return t.account(name, {
      allowedUserNamespaces: [HOME, ...teams].map((namespace) => t.ns(namespace)),
      allowedUserNamespaceSelector: { matchLabels: { [labelFor(name)]: 'yes' } },
      ruleRef: plan === null ? undefined : { name: plan },
      keys: { signing: [{ name: `key-${signingKey}` }] },
      scopes: scope === null ? [] : [{ ...worker, permissions: mayPublish(scope) }],
      exports: exportsTo === null ? [] : [{ subject: feedOf(name), type: 'stream', ...audience }],
      imports: imports.map((other) => ({ accountRef: { name: other }, subject: feedOf(other), type: 'stream' })),
      tags: invalid ? INVALID : [],
    });
  }

  #user(name: string): KubeObject {
    const { t } = this;
    const { account, scoped, subject, rule, rotate, ttl, ownKey, invalid } = this.model.users.get(name)!;
    const ruleRef = rule === null ? undefined : { name: rule, namespace: t.ns(HOME) };
    const grant = scoped ? { scope: 'worker' } : { ruleRef, permissions: mayPublish(subject) };
    const annotations = rotate > 0 ? { 'nats.deinstapel.de/rotate': String(rotate) } : undefined;
    const spec = {
      ...{ accountRef: { name: account }, ...grant, tags: invalid ? INVALID : [] },
      ttl: ttl === null ? undefined : `${ttl}s`,
      publicKey: ownKey === null ? undefined : this.history.ownKeys.publicKey(name, ownKey),
    };
    return t.user(name, spec, { namespace: namespaceOf(name), annotations });
  }
}
