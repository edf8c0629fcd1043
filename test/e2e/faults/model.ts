// What the cluster says, and what follows from it by the documented promises. It knows nothing of the operator's code.
export const HOME = 'nats-jwt-operator-system';
export const TEAMS = ['team-a', 'team-b'];
export const ACCOUNTS = ['red', 'green', 'blue'];
/** Each has a stream with a message. The second is a tenant's. */
export const VAULTS = ['vault', 'team-b-vault'];
/** Somebody else signs these, and runs their server. Random changes touch only the first. */
export const EXTERNAL = ['hosted', 'rented'];
/** The names that a provider may grant. Each of the ACCOUNTS may have a provider of its own name. */
export const LOGINS = ['kim', 'lee'];
export const STREAM = 'KEPT';
export const USERS = ['ann', 'bob', 'cat', 'dan', 'eve', 'fay'];
export const RULES = ['readers', 'writers'];
export const PLANS = ['small', 'large'];
export const PAYLOADS = [1024, 2048, 4096];
/** In seconds. Only the short one runs out during a test. */
export const TTLS = { short: 30, long: [3600, 7200], external: [1200, 1800] };
/** So few that an edit often returns to an earlier value. */
export const SUBJECTS = { user: ['u1', 'u2', 'u3'], rule: ['r1', 'r2', 'r3'], scope: ['s1', 's2', 's3'] };

export const ACCOUNT_DELETED = 'its account is deleted';

/** What the teams' users may publish to, and for how many seconds. */
export interface Ceiling {
  subjects: string[];
  maxTtl: number | null;
}

export interface Account {
  /** The teams that it allows by name. */
  teams: string[];
  signingKey: number;
  /** What its one scope may publish to, or null for no scope. */
  scope: string | null;
  scopeKey: number;
  /** Who may import its feed; null for no export. */
  exportsTo: string[] | 'anybody' | null;
  imports: string[];
  /** Who may read its stream. */
  sharesWith: string[];
  /** The vault whose stream it imports. */
  reads: string | null;
  ceiling: Ceiling | null;
  /** Whether its keys rotate on a schedule. */
  rotates: boolean;
  /** Of an external account. */
  maxTtl: number | null;
  /** The NatsAccountRule that it takes its limits from. */
  plan: string | null;
  /** Its claims take up so much of a message that its revocation list has room for about a dozen entries. */
  padded: boolean;
  rotateWhenFull: boolean;
  invalid: boolean;
}

export interface User {
  account: string;
  scoped: boolean;
  subject: string;
  rule: string | null;
  rotate: number;
  ttl: number | null;
  /** Which of the workload's own keys it brings, or null for one that the operator makes. */
  ownKey: number | null;
  invalid: boolean;
}

export interface Provider {
  grants: string[];
  /** Which of two Secrets with the same passwords it names. */
  source: number;
}

/** The first six create the object where there is none. */
export type Change =
  | { do: 'operator' }
  | { do: 'account'; name: string; set?: Partial<Account> }
  | { do: 'user'; name: string; set?: Partial<User> }
  | { do: 'rule'; name: string; subject: string }
  | { do: 'plan'; name: string; payload: number }
  | { do: 'provider'; name: string; set: Provider }
  | { do: 'operatorKeys'; names: string[] }
  | {
      do: 'delete';
      kind: 'NatsOperator' | 'NatsAccount' | 'NatsUser' | 'NatsUserRule' | 'NatsAccountRule' | 'NatsIdentityProvider';
      name: string;
      foreground?: boolean;
      /** Its finalizers are taken off, so it goes at once. */
      stripped?: boolean;
    }
  | { do: 'label'; team: string; account: string; allowed: boolean }
  | { do: 'loseSecret'; name: string };

const NEW_ACCOUNT: Account = {
  ...{ teams: TEAMS, signingKey: 0, scope: 's1', scopeKey: 0 },
  ...{ exportsTo: null, imports: [], plan: null, padded: false, rotateWhenFull: true, invalid: false },
  ...{ sharesWith: [], reads: null, ceiling: null, rotates: false, maxTtl: null },
};
const NEW_USER: User = {
  ...{ account: 'red', scoped: false, subject: 'u1', rule: null },
  ...{ rotate: 0, ttl: null, ownKey: null, invalid: false },
};

/** Each account has a user that no change touches, through which its imports are tried. */
export const probeOf = (account: string) => `${account}-probe`;
export const accountWithProbe = (name: string, set?: Partial<Account>): Change[] => [
  { do: 'account', name, set },
  { do: 'user', name: probeOf(name), set: { account: name, subject: 'feed.>' } },
];
export const feedOf = (account: string) => `feed.${account}`;
/** Apart from the USERS, an account or a user is a team's if its name begins with the team's. */
export const namespaceOf = (name: string) =>
  USERS.includes(name)
    ? TEAMS[USERS.indexOf(name) % TEAMS.length]!
    : (TEAMS.find((team) => name.startsWith(team)) ?? HOME);

/** Whether these rights are too much. A lifetime of null is the ceiling's own. */
export function exceeds(ceiling: Ceiling | null, user: string, subjects: string[], lifetime: number | null) {
  if (!ceiling || namespaceOf(user) === HOME) return false;
  return (
    subjects.some((subject) => !ceiling.subjects.includes(subject)) || (lifetime ?? 0) > (ceiling.maxTtl ?? Infinity)
  );
}

export class Model {
  readonly accounts = new Map<string, Account>();
  readonly users = new Map<string, User>();
  readonly rules = new Map<string, string>();
  readonly providers = new Map<string, Provider>();
  /** The payload limit of each NatsAccountRule. */
  readonly plans = new Map<string, number>();
  /** By account: the payload limit of the last spec that could be applied, or null for none. */
  readonly payloads = new Map<string, number | null>();
  /** One or two names, of which the first signs. */
  operatorKeys = ['primary', 'spare'];
  readonly #labels = new Map<string, boolean>();

  /** The accounts whose JWTs the operator signs. */
  get signed() {
    return [...this.accounts.keys()].filter((name) => !EXTERNAL.includes(name));
  }

  apply(change: Change) {
    this.#store(change);
    for (const [name, { plan }] of this.accounts) {
      if (!this.isStuck(name)) this.payloads.set(name, plan === null ? null : this.plans.get(plan)!);
    }
  }

  /** Returns what goes back to the present state. Labels stay, since a restore leaves the namespaces as they are. */
  copy() {
    const maps: Map<string, unknown>[] = [
      this.accounts,
      this.users,
      this.rules,
      this.plans,
      this.payloads,
      this.providers,
    ];
    const copies = maps.map((map) => [...map]);
    return () => {
      for (const [index, map] of maps.entries()) {
        map.clear();
        for (const [name, value] of copies[index]!) map.set(name, value);
      }
    };
  }

  #store(change: Change) {
    const { accounts, users, rules, plans, providers } = this;
    switch (change.do) {
      case 'account':
        return accounts.set(change.name, { ...(accounts.get(change.name) ?? NEW_ACCOUNT), ...change.set });
      case 'user':
        return users.set(change.name, { ...(users.get(change.name) ?? NEW_USER), ...change.set });
      case 'rule':
        return rules.set(change.name, change.subject);
      case 'plan':
        return plans.set(change.name, change.payload);
      case 'provider':
        return providers.set(change.name, change.set);
      case 'operatorKeys':
        return (this.operatorKeys = change.names);
      case 'delete': {
        if (change.kind === 'NatsIdentityProvider') return providers.delete(change.name);
        const byKind = { NatsAccount: accounts, NatsUser: users, NatsUserRule: rules, NatsAccountRule: plans };
        return change.kind !== 'NatsOperator' && byKind[change.kind].delete(change.name);
      }
      case 'label':
        return this.#labels.set(`${change.team} ${change.account}`, change.allowed);
    }
  }

  labelled(team: string, account: string) {
    return this.#labels.get(`${team} ${account}`) ?? false;
  }

  /** Whether an account's spec cannot be applied, so that it keeps its last claims. */
  isStuck(account: string) {
    return this.accounts.get(account)!.invalid || this.#lacksPlan(account);
  }

  #lacksPlan(account: string) {
    const { plan } = this.accounts.get(account)!;
    return plan !== null && !this.plans.has(plan);
  }

  /** Why this account admits no credential of this user, if so. */
  barrier(accountName: string | undefined, user: string, scoped: boolean) {
    const account = this.accounts.get(accountName ?? '');
    const namespace = namespaceOf(user);
    if (!account) return ACCOUNT_DELETED;
    if (namespace !== HOME && !account.teams.includes(namespace) && !this.labelled(namespace, accountName!)) {
      return 'its namespace is withdrawn';
    }
    return scoped && account.scope === null ? 'its scope is removed' : undefined;
  }

  /** What a user's spec earns it. Undefined where the spec cannot be applied, and the last credential stays. */
  entitlement(name: string) {
    const user = this.users.get(name);
    if (!user || user.invalid || this.barrier(user.account, name, user.scoped)) return undefined;
    const { account, scoped } = user;
    const { ceiling, maxTtl } = this.accounts.get(account)!;
    const subjects = this.#subjects(user);
    if (!subjects || exceeds(ceiling, name, subjects, user.ttl)) return undefined;
    const bounds = [user.ttl, maxTtl, namespaceOf(name) === HOME ? null : ceiling?.maxTtl];
    return { account, scoped, subjects, ttl: Math.min(...bounds.map((bound) => bound ?? Infinity)) };
  }

  #subjects({ account, scoped, subject, rule }: User) {
    if (scoped) return [this.accounts.get(account)!.scope!];
    // The missing NatsAccountRule may have named a default rule for such a user.
    if (rule === null) return this.#lacksPlan(account) ? undefined : [subject];
    return this.rules.has(rule) ? [this.rules.get(rule)!, subject] : undefined;
  }

  /** Whether the importer can read the vault's stream. Undefined where a stuck account leaves that open. */
  shares(vault: string, importer: string) {
    if (!this.accounts.get(vault)?.sharesWith.includes(importer) || this.accounts.get(importer)!.reads !== vault)
      return false;
    return this.isStuck(importer) ? undefined : true;
  }

  /** Whether the exporter's feed reaches the importer. Undefined where a stuck account leaves that open. */
  carries(exporterName: string, importerName: string) {
    const [exporter, importer] = [this.accounts.get(exporterName)!, this.accounts.get(importerName)!];
    const granted = exporter.exportsTo === 'anybody' || Boolean(exporter.exportsTo?.includes(importerName));
    if (!granted || !importer.imports.includes(exporterName)) return false;
    return this.isStuck(exporterName) || this.isStuck(importerName) ? undefined : true;
  }
}
