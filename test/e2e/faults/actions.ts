// Makes a change in the model and in the cluster.
import { ApiError, type KubeObject, type Scenario } from '../../testbed/index.ts';
import type { History } from './history.ts';
import type { Hosting } from './hosting.ts';
import {
  type Change,
  EXTERNAL,
  HOME,
  type Model,
  type Provider,
  STREAM,
  VAULTS,
  feedOf,
  namespaceOf,
  probeOf,
} from './model.ts';

const INVALID = ['k8s-reserved:tag'];
const UNLIMITED = { conn: -1, subs: -1, data: -1, imports: -1, exports: -1, wildcards: true };
const JETSTREAM = { disk_storage: -1, mem_storage: -1 };
/** Goes with the servers' MAX_PAYLOAD. */
const PADDING = {
  description: 'x'.repeat(8031),
  tags: Array.from({ length: 143 }, (_, index) => `${index}`.padEnd(100, 'x')),
};
const labelFor = (account: string) => `allows-${account}`;
const mayPublish = (...allow: string[]) => ({ pub: { allow } });
const duration = (seconds: number | null) => (seconds === null ? undefined : `${seconds}s`);
const ignoreMissing = (error: unknown) => {
  if (!(error instanceof ApiError && error.code === 404)) throw error;
};

/** Leaves an account that is not padded room for a shared stream and over a hundred revocations. */
export const MAX_PAYLOAD = '32KB';

export const refOf = (kind: string, name: string) => ({ kind, name, namespace: namespaceOf(name) });

/** The shortest that an account may ask for. */
const ROTATE_EVERY = '10s';
export const passwordsName = (source: number) => `passwords-${source}`;

export class Actions {
  /** Apart from its keys. */
  operatorSpec = {};

  constructor(
    readonly t: Scenario,
    readonly model: Model,
    readonly history: History,
    readonly hosting: Hosting,
    readonly operator: {
      isDown(): boolean;
      /** Lets it work for as long as `wait` takes, because a name is free only once its finalizer is gone. */
      unhindered(wait: () => Promise<void>): Promise<void>;
    },
  ) {}

  async make(change: Change) {
    const { t, model, history } = this;
    await this.awaitFreeName(change);
    if (change.do === 'account' && !model.accounts.has(change.name)) this.#noteNewAccount(change.name);
    this.#noteRotation(change);
    model.apply(change);
    this.#noteShaken(change);
    history.interim.changed();
    switch (change.do) {
      case 'operator':
        return t.apply(t.operator('root', { ...this.operatorSpec, keys: this.#operatorKeys() }));
      case 'provider':
        return this.#put(this.#provider(change.name, change.set));
      case 'account':
        if (EXTERNAL.includes(change.name)) await this.#handOverKey(change.name);
        return this.#put(this.#account(change.name));
      case 'user':
        return history.uids.set(change.name, (await this.#put(this.#user(change.name))).metadata.uid);
      case 'rule':
        return this.#put(t.object('NatsUserRule', change.name, { pubAllow: [change.subject] }));
      case 'plan':
        return this.#put(
          t.object('NatsAccountRule', change.name, { limits: { ...UNLIMITED, payload: change.payload } }),
        );
      case 'operatorKeys':
        return t.patch(refOf('NatsOperator', 'root'), { spec: { keys: this.#operatorKeys() } });
      case 'delete':
        if (change.kind === 'NatsUser') history.uids.delete(change.name);
        if (change.stripped) return this.#stripAndDelete(change.kind, change.name);
        return t.delete(refOf(change.kind, change.name), change.foreground ? 'Foreground' : 'Background');
      case 'label': {
        const labels = { [labelFor(change.account)]: change.allowed ? 'yes' : null };
        return t.admin.patch({ kind: 'Namespace', name: t.ns(change.team) }, { metadata: { labels } });
      }
      case 'loseSecret':
        await history.recover(change.name);
        return t.delete(refOf('Secret', change.name)).catch(ignoreMissing);
    }
  }

  async awaitFreeName(change: Change) {
    const { accounts, users } = this.model;
    if (change.do === 'operator') await this.#gone('NatsOperator', 'root');
    if (change.do === 'account' && !accounts.has(change.name)) await this.#gone('NatsAccount', change.name);
    if (change.do === 'user' && !users.has(change.name)) await this.#gone('NatsUser', change.name);
  }

  async #gone(kind: string, name: string) {
    if (!(await this.t.find(refOf(kind, name)))) return;
    await this.operator.unhindered(() => this.t.gone(refOf(kind, name), { timeout: 90_000 }));
  }

  /** Replaces the spec, because an apply would leave the fields that a restore has written. */
  async #put(object: KubeObject) {
    const { metadata, spec } = object;
    if (!(await this.t.find(object))) return this.t.apply(object);
    const annotations = metadata.annotations
      ? [{ op: 'add', path: '/metadata/annotations', value: metadata.annotations }]
      : [];
    return this.t.patch(object, [{ op: 'add', path: '/spec', value: spec }, ...annotations]);
  }

  async #stripAndDelete(kind: string, name: string) {
    const { t, history } = this;
    const ref = refOf(kind, name);
    const strip = () => t.patch(ref, { metadata: { finalizers: null } });
    const { finalizers } = (await t.get(ref)).metadata;
    await strip();
    await t.delete(ref);
    // The operator may have put its finalizer back in between.
    await strip().catch(ignoreMissing);
    if (finalizers) history.note(`${kind} stripped${this.operator.isDown() ? ' unseen' : ''}`);
    if (VAULTS.includes(name)) return;
    // A namesake that had this Secret or this key would rightly be taken for the same user after a restore.
    await history.recover(name);
    await t.delete(refOf('Secret', name)).catch(ignoreMissing);
    history.ownKeys.retire(name);
  }

  /** A vault must come back under its key. Another account does where a fault made the operator keep its Secret. */
  #noteNewAccount(name: string) {
    const { history } = this;
    for (const each of history.credentials) if (history.accountOf(each) === name) history.shaken.add(each.user);
    if (EXTERNAL.includes(name)) history.identities.set(name, this.hosting.publicKey(name));
    else if (!VAULTS.includes(name)) history.identities.delete(name);
  }

  #handOverKey(name: string) {
    const { seed } = this.hosting.signingKey(name, this.model.accounts.get(name)!.signingKey);
    return this.t.admin.apply(this.t.secretManifest(`${name}-key`, { 'seed.nk': seed }));
  }

  #provider(name: string, { grants, source }: Provider) {
    return this.t.object('NatsIdentityProvider', name, {
      accountRef: { name },
      passwords: { secretRef: { name: passwordsName(source) } },
      grants: grants.map((login) => ({ match: { name: login }, scope: 'worker' })),
    });
  }

  #operatorKeys() {
    return { signing: this.model.operatorKeys.map((name) => ({ name })) };
  }

  #noteRotation(change: Change) {
    const { history } = this;
    if (change.do === 'user' && change.set?.rotate) {
      for (const { key } of history.of(change.name)) if (!history.ownKeys.has(key)) history.rotatedKeys.add(key);
    }
    if (change.do !== 'account' || EXTERNAL.includes(change.name)) return;
    const issued = history.credentials.filter((credential) => history.accountOf(credential) === change.name);
    const signers = issued.map(({ signer }) => signer);
    if (change.set?.rotates) history.scheduled.set(change.name, signers);
    for (const credential of issued) {
      const rotated = credential.subjects.length === 0 ? change.set?.scopeKey : change.set?.signingKey;
      if (rotated) history.rotatedKeys.add(credential.signer);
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
    const account = this.model.accounts.get(name)!;
    const { teams, signingKey, scope, scopeKey, exportsTo, imports, plan, padded, rotateWhenFull, invalid } = account;
    const audience = Array.isArray(exportsTo)
      ? { allowedAccounts: exportsTo.map((other) => ({ name: other })) }
      : { token_req: false };
    const worker = { name: 'worker', keyName: `scope-${scopeKey}`, ruleRef: { name: 'default-user' } };
    const { sharesWith, reads, ceiling, rotates, maxTtl } = account;
    const place = (other: string) => ({ name: other, namespace: t.ns(namespaceOf(other)) });
    const bounds = ceiling && {
      permissions: { ...mayPublish(...ceiling.subjects), sub: { allow: ['>'] } },
      maxTtl: duration(ceiling.maxTtl),
    };
    const forUsers = {
      allowedUserNamespaces: [HOME, ...teams].map((namespace) => t.ns(namespace)),
      allowedUserNamespaceSelector: { matchLabels: { [labelFor(name)]: 'yes' } },
      ceilings: bounds ? [bounds] : undefined,
    };
    if (EXTERNAL.includes(name)) {
      const keys = { signing: [{ name: 'given', secretRef: { name: `${name}-key` } }] };
      const external = { maxTtl: duration(maxTtl) };
      return t.object('NatsAccount', name, { ...forUsers, publicKey: this.hosting.publicKey(name), keys, external });
    }
    const spec = {
      ...forUsers,
      jetstreamExports: sharesWith.length > 0 ? [{ stream: STREAM, allowedAccounts: sharesWith.map(place) }] : [],
      jetstreamImports: reads === null ? [] : [{ accountRef: place(reads), stream: STREAM }],
      ruleRef: plan === null ? undefined : { name: plan },
      keys: {
        signing: [{ name: `key-${signingKey}` }],
        rotateWhenFull,
        rotateEvery: rotates ? ROTATE_EVERY : undefined,
      },
      scopes: scope === null ? [] : [{ ...worker, permissions: mayPublish(scope) }],
      exports: exportsTo === null ? [] : [{ subject: feedOf(name), type: 'stream', ...audience }],
      imports: imports.map((other) => ({ accountRef: { name: other }, subject: feedOf(other), type: 'stream' })),
      tags: invalid ? INVALID : [],
      ...(padded && PADDING),
      ...(VAULTS.includes(name) && { limits: JETSTREAM }),
    };
    return t.account(name, spec, namespaceOf(name));
  }

  #user(name: string): KubeObject {
    const { t } = this;
    const { account, scoped, subject, rule, rotate, ttl, ownKey, invalid } = this.model.users.get(name)!;
    const ruleRef = rule === null ? undefined : { name: rule, namespace: t.ns(HOME) };
    const streams = VAULTS.map(probeOf).includes(name) ? ['$JS.API.>'] : name === probeOf(account) ? ['JS.>'] : [];
    const grant = scoped ? { scope: 'worker' } : { ruleRef, permissions: mayPublish(subject, ...streams) };
    const annotations = rotate > 0 ? { 'nats.deinstapel.de/rotate': String(rotate) } : undefined;
    const spec = {
      ...{
        accountRef: { name: account, namespace: t.ns(namespaceOf(account)) },
        ...grant,
        tags: invalid ? INVALID : [],
      },
      ttl: duration(ttl),
      publicKey: ownKey === null ? undefined : this.history.ownKeys.publicKey(name, ownKey),
    };
    return t.user(name, spec, { namespace: namespaceOf(name), annotations });
  }
}
