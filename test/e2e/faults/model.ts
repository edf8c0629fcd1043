// What the cluster says, and what follows from it by the documented promises. It knows nothing of the operator's code.
export const HOME = 'nats-jwt-operator-system';
export const TEAMS = ['team-a', 'team-b'];
export const ACCOUNTS = ['red', 'green', 'blue'];
export const USERS = ['ann', 'bob', 'cat', 'dan', 'eve', 'fay'];
export const RULES = ['readers', 'writers'];
/** So few that an edit often returns to an earlier value. */
export const SUBJECTS = { user: ['u1', 'u2', 'u3'], rule: ['r1', 'r2', 'r3'], scope: ['s1', 's2', 's3'] };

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
  invalid: boolean;
}

export interface User {
  account: string;
  scoped: boolean;
  subject: string;
  rule: string | null;
  rotate: number;
  invalid: boolean;
}

/** The first three create the object where there is none. */
export type Change =
  | { do: 'account'; name: string; set?: Partial<Account> }
  | { do: 'user'; name: string; set?: Partial<User> }
  | { do: 'rule'; name: string; subject: string }
  | { do: 'delete'; kind: 'NatsAccount' | 'NatsUser' | 'NatsUserRule'; name: string; foreground?: boolean }
  | { do: 'label'; team: string; account: string; allowed: boolean }
  | { do: 'loseSecret'; name: string };

const NEW_ACCOUNT: Account = {
  ...{ teams: TEAMS, signingKey: 0, scope: 's1', scopeKey: 0 },
  ...{ exportsTo: null, imports: [], invalid: false },
};
const NEW_USER: User = { account: 'red', scoped: false, subject: 'u1', rule: null, rotate: 0, invalid: false };

/** Each account has a user that no change touches, through which its imports are tried. */
export const probeOf = (account: string) => `${account}-probe`;
export const feedOf = (account: string) => `feed.${account}`;
export const namespaceOf = (user: string) => (USERS.includes(user) ? TEAMS[USERS.indexOf(user) % TEAMS.length]! : HOME);

export class Model {
  readonly accounts = new Map<string, Account>();
  readonly users = new Map<string, User>();
  readonly rules = new Map<string, string>();
  readonly #labels = new Map<string, boolean>();

  apply(change: Change) {
    switch (change.do) {
      case 'account':
        return this.accounts.set(change.name, { ...(this.accounts.get(change.name) ?? NEW_ACCOUNT), ...change.set });
      case 'user':
        return this.users.set(change.name, { ...(this.users.get(change.name) ?? NEW_USER), ...change.set });
      case 'rule':
        return this.rules.set(change.name, change.subject);
      case 'delete':
        return { NatsAccount: this.accounts, NatsUser: this.users, NatsUserRule: this.rules }[change.kind].delete(
          change.name,
        );
      case 'label':
        return this.#labels.set(`${change.team} ${change.account}`, change.allowed);
    }
  }

  labelled(team: string, account: string) {
    return this.#labels.get(`${team} ${account}`) ?? false;
  }

  /** Why this account admits no credential of this user, if so. */
  barrier(accountName: string | undefined, user: string, scoped: boolean) {
    const account = this.accounts.get(accountName ?? '');
    const namespace = namespaceOf(user);
    if (!account) return 'its account is deleted';
    if (namespace !== HOME && !account.teams.includes(namespace) && !this.labelled(namespace, accountName!)) {
      return 'its namespace is withdrawn';
    }
    return scoped && account.scope === null ? 'its scope is removed' : undefined;
  }

  /** What a user's spec earns it. Undefined where the spec cannot be applied, and the last credential stays. */
  entitlement(name: string) {
    const user = this.users.get(name);
    if (!user || user.invalid || this.barrier(user.account, name, user.scoped)) return undefined;
    const { account, scoped, subject, rule } = user;
    if (scoped) return { account, scoped, subjects: [this.accounts.get(account)!.scope!] };
    if (rule === null) return { account, scoped, subjects: [subject] };
    return this.rules.has(rule) ? { account, scoped, subjects: [this.rules.get(rule)!, subject] } : undefined;
  }

  /** Whether the exporter's feed reaches the importer. Undefined where an invalid spec leaves that open. */
  carries(exporterName: string, importerName: string) {
    const [exporter, importer] = [this.accounts.get(exporterName)!, this.accounts.get(importerName)!];
    const granted = exporter.exportsTo === 'anybody' || Boolean(exporter.exportsTo?.includes(importerName));
    if (!granted || !importer.imports.includes(exporterName)) return false;
    return exporter.invalid || importer.invalid ? undefined : true;
  }
}
