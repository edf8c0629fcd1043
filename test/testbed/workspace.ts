import { randomBytes } from 'node:crypto';
import type { AdminClient } from './admin-client.ts';
import type { Cluster } from './cluster.ts';
import { eventually, type WaitOptions } from './eventually.ts';
import { conditionsOf, label, nameOf, natsApiVersion, parseManifests, summarize } from './objects.ts';
import type { Condition, KubeObject, Ref } from './objects.ts';

const unlimitedUser = { subs: -1, data: -1, payload: -1 };
const unlimitedAccount = { ...unlimitedUser, conn: -1, leaf: -1, imports: -1, exports: -1, wildcards: true };
const natsKinds = [
  'NatsOperator',
  'NatsAccount',
  'NatsUser',
  'NatsUserRule',
  'NatsAccountRule',
  'NatsIdentityProvider',
];

type Spec = Record<string, any>;
/** A declared namespace, or metadata whose `namespace` is one. */
type Where = string | { namespace?: string; [field: string]: unknown };

export interface WantedCondition extends WaitOptions {
  /** `True` by default. */
  status?: 'True' | 'False' | 'Unknown';
  reason?: string;
  /** A part of the message, or a pattern. */
  message?: string | RegExp;
}

/** A test's own namespaces, with shorthands for the objects in them. The first one is the default everywhere. */
export abstract class Workspace {
  abstract readonly cluster: Cluster;
  readonly #namespaces: Map<string, string>;

  constructor(names: string[], unique: boolean) {
    const suffix = unique ? `-${randomBytes(4).toString('hex')}` : '';
    this.#namespaces = new Map(names.map((name) => [name, name + suffix]));
  }

  get admin(): AdminClient {
    return this.cluster.admin;
  }

  /** The real names of all declared namespaces. */
  get namespaces(): string[] {
    return [...this.#namespaces.values()];
  }

  /** The real name of a declared namespace. A real name is returned as it is. */
  ns(name = this.namespaces[0]!): string {
    const real = this.namespaces.includes(name) ? name : this.#namespaces.get(name);
    if (!real) throw new Error(`Declare the namespace ${name} in the scenario's \`namespaces\`.`);
    return real;
  }

  /** A manifest of one of our kinds, with no defaults. Like the builders below, it applies nothing. */
  object(kind: string, name: string, spec: Spec = {}, where: Where = {}): KubeObject {
    const { namespace, ...metadata } = typeof where === 'string' ? { namespace: where } : where;
    return { apiVersion: natsApiVersion, kind, metadata: { name, namespace: this.ns(namespace), ...metadata }, spec };
  }

  operator(name = 'root', spec: Spec = {}, where?: Where): KubeObject {
    return this.object('NatsOperator', name, spec, where);
  }

  /** An account of the operator `root` that allows all declared namespaces and, unless it has a rule, has no limits. */
  account(name = 'app', spec: Spec = {}, where?: Where): KubeObject {
    const account = this.object('NatsAccount', name, {}, where);
    const operatorRef = { name: 'root', ...(account.metadata.namespace !== this.ns() && { namespace: this.ns() }) };
    const limits = withLimits(spec, spec.ruleRef ? undefined : unlimitedAccount);
    return { ...account, spec: { operatorRef, allowedUserNamespaces: this.namespaces, ...spec, limits } };
  }

  /** A user of the account `app` that, unless it has a rule or a scope, has no limits. */
  user(name: string, spec: Spec = {}, where?: Where): KubeObject {
    const accountRef = { name: 'app', namespace: this.ns(), ...spec.accountRef };
    const limits = withLimits(spec, spec.ruleRef || spec.scope ? undefined : unlimitedUser);
    return this.object('NatsUser', name, { ...spec, accountRef, limits }, where);
  }

  secretManifest(name: string, data: Record<string, string>, where?: Where): KubeObject {
    const encoded = Object.entries(data).map(([key, value]) => [key, Buffer.from(value).toString('base64')]);
    const { metadata } = this.object('Secret', name, {}, where);
    return { apiVersion: 'v1', kind: 'Secret', metadata, data: Object.fromEntries(encoded) };
  }

  /** Applies one object, or in order a list or YAML text. `metadata.namespace` may be a declared name or absent. */
  apply(object: KubeObject): Promise<KubeObject>;
  apply<const List extends readonly KubeObject[]>(objects: List): Promise<{ -readonly [K in keyof List]: KubeObject }>;
  apply(yaml: string): Promise<KubeObject[]>;
  apply(input: KubeObject | readonly KubeObject[] | string): Promise<KubeObject | KubeObject[]> {
    const place = (object: KubeObject) => ({
      ...object,
      metadata: { ...object.metadata, namespace: this.#place(object).namespace },
    });
    if (typeof input === 'string') return this.admin.apply(parseManifests(input).map(place));
    return 'kind' in input ? this.admin.apply(place(input)) : this.admin.apply(input.map(place));
  }

  get(ref: Ref): Promise<KubeObject> {
    return this.admin.get(this.#place(ref));
  }

  /** Like `get`, but null for an object that does not exist. */
  find(ref: Ref): Promise<KubeObject | null> {
    return this.admin.find(this.#place(ref));
  }

  /** The objects of these kinds, by default all of ours, in all declared namespaces. */
  async list(...kinds: string[]): Promise<KubeObject[]> {
    const lists = (kinds.length > 0 ? kinds : natsKinds).flatMap((kind) =>
      this.namespaces.map((namespace) => this.admin.list(kind, { namespace })),
    );
    return (await Promise.all(lists)).flat();
  }

  /** A merge patch, or a JSON patch when given an array. */
  patch(ref: Ref, patch: object): Promise<KubeObject> {
    return this.admin.patch(this.#place(ref), patch);
  }

  delete(ref: Ref, propagationPolicy?: 'Background' | 'Foreground' | 'Orphan'): Promise<void> {
    return this.admin.delete(this.#place(ref), propagationPolicy);
  }

  events(ref: Ref): Promise<KubeObject[]> {
    return this.admin.events(this.#place(ref));
  }

  /** Names a Secret: one by name, or the one that belongs to an operator, account or user. */
  secretRef(of: Ref | string, namespace?: string): Ref {
    if (typeof of === 'string') return { kind: 'Secret', name: of, namespace: this.ns(namespace) };
    const name = ('spec' in of && of.spec?.secretName) || nameOf(of).name;
    return { kind: 'Secret', name, namespace: this.#place(of).namespace };
  }

  /** Waits for a Secret to exist and returns its data as text. To see that there is none, `find` its `secretRef`. */
  secret(of: Ref | string, namespace?: string): Promise<Record<string, string>> {
    const ref = nameOf(this.secretRef(of, namespace));
    return eventually(() => this.admin.secretData(ref.name, ref.namespace), { what: label(ref) });
  }

  /** Waits until a user is Ready and returns the text of its `user.creds`. */
  async creds(user: Ref | string): Promise<string> {
    const ready = await this.ready(typeof user === 'string' ? { kind: 'NatsUser', name: user } : user);
    const creds = (await this.secret(ready))['user.creds'];
    if (!creds) throw new Error(`The Secret of ${label(ready)} has no user.creds.`);
    return creds;
  }

  /** Waits for Ready=True at the current generation and returns the object. */
  async ready(ref: Ref, options: WaitOptions = {}): Promise<KubeObject> {
    return (await this.#awaitCondition(ref, 'Ready', options)).object;
  }

  /** Waits for a condition, on an object whose current generation has been observed, and returns it. */
  async condition(ref: Ref, type: string, wanted: WantedCondition = {}): Promise<Condition> {
    return (await this.#awaitCondition(ref, type, wanted)).condition;
  }

  async gone(ref: Ref, options: WaitOptions = {}): Promise<void> {
    const check = async () => {
      const object = await this.find(ref);
      if (object) throw new Error(`${summarize(object)}; finalizers: ${object.metadata.finalizers ?? 'none'}`);
    };
    await eventually(check, { what: `${label(ref)} to be gone`, timeout: 60_000, ...options });
  }

  #awaitCondition(ref: Ref, type: string, { status = 'True', reason, message = '', ...options }: WantedCondition) {
    const check = async () => {
      const object = await this.get(ref);
      const condition = conditionsOf(object).find((each) => each.type === type);
      const matches =
        object.status?.observedGeneration === object.metadata.generation &&
        condition?.status === status &&
        (reason === undefined || condition.reason === reason) &&
        (typeof message === 'string' ? condition.message.includes(message) : message.test(condition.message));
      if (!matches) throw new Error(summarize(object));
      return { object, condition };
    };
    const what = [`${type}=${status}`, reason, message].filter(Boolean).join(' ');
    return eventually(check, { what, timeout: 60_000, ...options });
  }

  /** Puts the real namespace in place of a declared or absent one. */
  #place(ref: Ref) {
    const name = nameOf(ref);
    return {
      ...name,
      namespace: name.namespace ? (this.#namespaces.get(name.namespace) ?? name.namespace) : this.ns(),
    };
  }
}

/** A spec's limits go on top of the defaults; `limits: undefined` asks for none at all. */
function withLimits(spec: Spec, defaults: object | undefined): object | undefined {
  if ('limits' in spec) return spec.limits && { ...defaults, ...spec.limits };
  return defaults;
}
