// Which objects are looked at again when something changes. Nothing polls, so every dependency has a rule here.
import { readAccountRecord } from '../api/account-record.ts';
import type { NatsAccount } from '../api/account.ts';
import type { NatsIdentityProvider } from '../api/identity-provider.ts';
import { SecretKey, SecretType, operatorBehind, serverConfigName, systemUserName } from '../api/names.ts';
import {
  type ConfigMap,
  type ObjectName,
  type Secret,
  keyOf,
  nameFromKey,
  referenceFrom,
  sameName,
  secretText,
} from '../api/objects.ts';
import type { NatsOperator } from '../api/operator.ts';
import type { NatsAccountRule, NatsUserRule } from '../api/rules.ts';
import { findCondition, isTrue } from '../api/status.ts';
import { readTombstone } from '../api/tombstone.ts';
import type { NatsUser } from '../api/user.ts';
import { defaultUserRule } from '../issuance/account/account-rules.ts';
import { isSettled } from '../issuance/account/detached.ts';
import { signedClaims } from '../issuance/account/signed.ts';
import { ACCOUNT_INDEXES, USER_INDEXES } from '../issuance/indexes.ts';
import { readKeyring } from '../issuance/keyring.ts';
import { operatorOf } from '../issuance/operator/view.ts';
import { smallestLimit } from '../issuance/server-limits.ts';
import { userOwnersOf } from '../issuance/user/secret.ts';
import { Verdict, attempt } from '../issuance/verdict.ts';
import { versionFacts } from '../issuance/versions.ts';
import type { World } from '../issuance/world.ts';
import { concernsOperator } from './affected-operator.ts';
import { affectedUsers, usersOf } from './affected-users.ts';
import { type Change, generation, on } from './change.ts';
import { ClusterWorld } from './cluster-world.ts';
import type { Context } from './context.ts';
import type { Controller } from './controller.ts';
import { DetachedAccounts } from './detached-accounts.ts';
import { installLoginWakeRules } from './login-wake-rules.ts';

export interface Controllers {
  operators: Controller<NatsOperator>;
  accounts: Controller<NatsAccount>;
  users: Controller<NatsUser>;
  userRules: Controller<NatsUserRule>;
  accountRules: Controller<NatsAccountRule>;
  providers: Controller<NatsIdentityProvider>;
  detached: DetachedAccounts;
}

export class WakeRules {
  readonly #context: Context;
  readonly #controllers: Controllers;
  readonly #world: World;

  constructor(context: Context, controllers: Controllers) {
    this.#context = context;
    this.#controllers = controllers;
    this.#world = new ClusterWorld(context, { cachedOnly: true });
  }

  install(): void {
    const { caches, inbox, namespaceLabels } = this.#context;
    const { operators, accounts, users, detached } = this.#controllers;
    on(caches.operators, (change) => this.#operatorChanged(change));
    on(caches.accounts, (change) => this.#accountChanged(change));
    on(caches.users, (change) => this.#userChanged(change));
    on(caches.userRules, (change) => this.#userRuleChanged(change));
    on(caches.accountRules, (change) => this.#accountRuleChanged(change));
    on(caches.secrets.get(SecretType.account), (change) => this.#accountSecretChanged(change));
    on(caches.providers, ({ before, after, differs }) => {
      if (!differs(generation)) return;
      for (const side of [before, after])
        if (side) accounts.wake(referenceFrom(side.metadata, side.spec.accountRef), 'urgent');
    });
    installLoginWakeRules(caches, this.#controllers);
    on(caches.secrets.get(SecretType.operator), ({ object: { metadata } }) => {
      operators.wake(metadata);
      accounts.wakeAll(caches.accounts.byIndex('operator', keyOf(metadata)));
      if (caches.knownOperators.has(metadata)) detached.wakeUnclaimed();
    });
    on(caches.secrets.get(SecretType.configuration), ({ object }) =>
      this.#wakeOperatorOf(object.metadata, serverConfigName),
    );
    on(caches.configMaps, (change) => this.#configMapChanged(change));
    on(caches.userSecrets, ({ object: { metadata }, before }) => {
      const names = new Set([metadata.name, ...userOwnersOf(before?.metadata ?? metadata)]);
      for (const name of names) if (caches.users.get(metadata.namespace, name)) users.wake({ ...metadata, name });
      users.wakeAll(caches.users.byIndex('secretName', keyOf(metadata)));
      this.#wakeOperatorOf(metadata, systemUserName);
    });
    namespaceLabels.onChange((namespace) => {
      accounts.wakeAll(caches.accounts.list(namespace), 'urgent');
      users.wakeAll(caches.users.list(namespace), 'urgent');
    });
    inbox.onOffer = (account) => {
      accounts.wakeAll(caches.accounts.byIndex('publicKey', account), 'urgent');
      this.#sweepInbox(account);
    };
  }

  #configMapChanged({ object, after }: Change<ConfigMap>): void {
    const { caches } = this.#context;
    const { operators, accounts, detached } = this.#controllers;
    const record = readAccountRecord(object);
    const publicKey = (record ?? readTombstone(object))?.account;
    if (!record) operators.wakeAll(caches.operators.list(object.metadata.namespace));
    if (!publicKey) return;
    const holders = caches.accounts.byIndex('publicKey', publicKey);
    accounts.wakeAll(holders);
    if (holders.length === 0) detached.wake(publicKey);
    this.#sweepInbox(publicKey);
    if (!after && !record) accounts.wakeAll(caches.accounts.byIndex('unready', 'IssuingPaused'));
  }

  #wakeOperatorOf({ namespace, name }: ObjectName, nameFor: (operator: string) => string): void {
    const operator = operatorBehind(name, nameFor);
    if (operator) this.#controllers.operators.wake({ namespace, name: operator });
  }

  #sweepInbox(publicKey: string | undefined): void {
    const { inbox, caches } = this.#context;
    if (publicKey === undefined || !inbox.hasOffer(publicKey)) return;
    const settled = isSettled(this.#world, publicKey);
    const now = Date.now() / 1000;
    const waiting = inbox.sweep(publicKey, (entry) => settled(entry, now));
    if (caches.accounts.countByIndex('publicKey', publicKey) === 0) this.#controllers.detached.wake(publicKey);
    // Their access has ended, so removing their finalizers can wait behind other revocations.
    for (const user of waiting) this.#controllers.users.wake(nameFromKey(user));
  }

  #operatorChanged({ object: { metadata }, after, differs }: Change<NatsOperator>): void {
    const { caches } = this.#context;
    const { operators, accounts, users } = this.#controllers;
    operators.wake(metadata);
    if (!after) operators.wakeAll(caches.operators.byIndex('unready', 'KeyClaimed'));
    if (differs(({ status }) => status.signingKey)) this.#controllers.detached.wakeUnclaimed();
    const its = (): NatsAccount[] => caches.accounts.byIndex('operator', keyOf(metadata));
    const forAccounts = (operator: NatsOperator): unknown => {
      const { publicKey, signingKey, jwt, accountServer } = operator.status;
      const servers = [accountServer?.connected, versionFacts(operator), smallestLimit(operator, 'maxPayload')];
      return [generation(operator), publicKey, signingKey, jwt, servers];
    };
    if (differs(forAccounts)) accounts.wakeAll(its());
    const forUsers = (operator: NatsOperator): unknown => [
      operator.spec.servers,
      operator.status.systemAccount,
      versionFacts(operator),
      smallestLimit(operator, 'maxControlLine'),
    ];
    if (differs(forUsers)) {
      for (const account of its()) users.wakeAll(usersOf(caches, account), 'background');
    }
  }

  #accountChanged(change: Change<NatsAccount>): void {
    const { object, before, after, differs } = change;
    const { caches } = this.#context;
    const { operators, accounts, users } = this.#controllers;
    const { metadata, status } = object;
    accounts.wake(metadata, metadata.deletionTimestamp ? 'urgent' : 'normal');
    for (const name of ACCOUNT_INDEXES.operator(object).map(nameFromKey)) {
      const operator = this.#world.operator(name);
      if (operator && concernsOperator(operator, change)) operators.wake(name);
    }
    this.#sweepInbox(status.publicKey);
    if (!after) accounts.wakeAll(caches.accounts.byIndex('unready', 'KeyClaimed'));
    if (!after) this.#controllers.detached.wakeUnclaimed();

    if (before && after) {
      const { urgent, others } = affectedUsers(caches, before, after);
      users.wakeAll(urgent, 'urgent');
      this.#wakeUsers(others);
    } else {
      this.#wakeUsers(usersOf(caches, object));
    }

    const shared = (account: NatsAccount): unknown => {
      const { exports, imports, signing_keys } = signedClaims(account)?.nats ?? {};
      return [account.status.publicKey, account.status.signingKey, exports, imports, signing_keys];
    };
    if (differs(shared)) {
      this.#wakePartners(object);
      // A cycle may run through accounts that are not partners of the one that it holds back.
      const waiting = caches.accounts.byIndex('unready', 'ImportUnresolved');
      accounts.wakeAll(waiting.filter((account) => findCondition(account.status, 'Ready')?.message.includes('cycle')));
    }
    for (const { account } of signedClaims(before ?? object)?.nats.imports ?? []) {
      const exporters = caches.accounts.byIndex('publicKey', account);
      accounts.wakeAll(exporters.filter((exporter) => isTrue(exporter.status, 'Rotating')));
    }
  }

  /** Those that wait go before those that only need a new JWT. */
  #wakeUsers(users: NatsUser[]): void {
    for (const { metadata, status } of users) {
      this.#controllers.users.wake(metadata, isTrue(status, 'Ready') ? 'background' : 'normal');
    }
  }

  #wakePartners({ metadata, status }: NatsAccount): void {
    for (const value of [keyOf(metadata), status.publicKey ?? '']) {
      this.#controllers.accounts.wakeAll(this.#context.caches.accounts.byIndex('partner', value));
    }
  }

  #accountSecretChanged({ object, differs }: Change<Secret>): void {
    const { metadata } = object;
    const { caches } = this.#context;
    const account = caches.accounts.get(metadata.namespace, metadata.name);
    if (!account) return this.#sweepInbox(secretText(object, SecretKey.publicKey)?.trim());
    this.#controllers.accounts.wake(metadata);
    this.#sweepInbox(account.status.publicKey);
    const signers = (secret: Secret): unknown => {
      const keyring = readKeyring(secret);
      const keys = Object.values(keyring.state?.signers ?? {});
      return [keyring.state?.salt, keys.map((key) => keyring.pair(key)?.publicKey)];
    };
    if (differs(signers)) {
      const waitingOrScoped = ({ spec, status }: NatsUser): boolean =>
        spec.scope !== undefined || !isTrue(status, 'Ready');
      this.#wakeUsers(usersOf(caches, account).filter(waitingOrScoped));
    }
    if (differs((secret) => [signers(secret), readKeyring(secret).state?.grants])) this.#wakePartners(account);
  }

  #userChanged({ object, before, after }: Change<NatsUser>): void {
    const { caches } = this.#context;
    const { operators, accounts, users } = this.#controllers;
    const { metadata } = object;
    users.wake(metadata, metadata.deletionTimestamp && after ? 'urgent' : 'normal');
    this.#wakeOperatorOf(metadata, systemUserName);
    if (!before) return;

    const [issuer] = USER_INDEXES.issuer(before);
    if (issuer && caches.users.countByIndex('issuer', issuer) === 0) {
      for (const account of caches.accounts.byIndex('publicKey', before.status.credential?.account ?? '')) {
        accounts.wake(account.metadata);
        if (account.status.operator) operators.wake(account.status.operator);
      }
    }
    const keysBefore = USER_INDEXES.publicKey(before);
    if (keysBefore.some((key) => caches.users.countByIndex('publicKey', key) === 0)) {
      users.wakeAll(caches.users.byIndex('unready', 'KeyClaimed'));
    }
  }

  #userRuleChanged({ object: { metadata }, differs }: Change<NatsUserRule>): void {
    const { caches } = this.#context;
    const { accounts, users, userRules } = this.#controllers;
    userRules.wake(metadata);
    if (!differs(generation)) return;
    const names = (holder: ObjectName, { ruleRef }: Pick<NatsUser['spec'], 'ruleRef'>): boolean =>
      ruleRef?.name === metadata.name && referenceFrom(holder, ruleRef).namespace === metadata.namespace;
    users.wakeAll(caches.users.list().filter((user) => names(user.metadata, user.spec)));
    for (const account of caches.accounts.list()) {
      if (account.spec.scopes?.some((scope) => names(account.metadata, scope))) accounts.wake(account.metadata);
      const fallback = attempt(() => defaultUserRule(this.#world, operatorOf(this.#world, account), account));
      if (!fallback || fallback instanceof Verdict || !sameName(fallback, metadata)) continue;
      users.wakeAll(usersOf(caches, account).filter(({ spec }) => !spec.ruleRef && spec.scope === undefined));
    }
  }

  #accountRuleChanged({ object: { metadata }, differs }: Change<NatsAccountRule>): void {
    const { caches } = this.#context;
    const { accounts, accountRules } = this.#controllers;
    accountRules.wake(metadata);
    if (!differs(generation)) return;
    const forUsers = differs(({ spec }) => spec.defaultUserRule);
    for (const account of caches.accounts.list()) {
      if (!account.spec.ruleRef || !sameName(referenceFrom(account.metadata, account.spec.ruleRef), metadata)) continue;
      accounts.wake(account.metadata);
      this.#wakeUsers(usersOf(caches, account).filter(({ status }) => forUsers || !isTrue(status, 'Ready')));
    }
    for (const operator of caches.operators.list(metadata.namespace)) {
      if (operator.spec.tenantAccountRule !== metadata.name) continue;
      accounts.wakeAll(caches.accounts.byIndex('operator', keyOf(operator.metadata)));
    }
  }
}
