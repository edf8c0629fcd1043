// Everything that wakes a NatsAccount, besides a revocation for it, which revocations.ts has.
import type { NatsAccount } from '../../api/account.ts';
import { ACCOUNT } from '../../api/kinds.ts';
import { SecretType } from '../../api/names.ts';
import { type ObjectName, ownersOfKind, referenceFrom } from '../../api/objects.ts';
import type { NatsOperator } from '../../api/operator.ts';
import { isTrue } from '../../api/status.ts';
import { readTombstone } from '../../api/tombstone.ts';
import { keyOf } from '../../common/object-key.ts';
import { awaitsFold } from '../../issuance/account/withdrawn-grants.ts';
import { readKeyring } from '../../issuance/keys/keyring.ts';
import { smallestLimit } from '../../issuance/server-limits.ts';
import { versionFacts } from '../../issuance/versions.ts';
import { signedClaims } from '../../issuance/views/signed-account.ts';
import type { Caches } from '../cache/caches.ts';
import { type Change, generation, on } from '../cache/change.ts';
import type { Context } from '../context.ts';
import type { Controller } from '../controller.ts';
import { accountKeyIn, accountsWithDrainedKey, namesRule, signersIn } from './changes.ts';

function readOfOperator(operator: NatsOperator): unknown {
  const { publicKey, signingKey, jwt, accountServer } = operator.status;
  const servers = [accountServer?.connected, versionFacts(operator), smallestLimit(operator, 'maxPayload')];
  return [generation(operator), publicKey, signingKey, jwt, servers];
}

function readByPartners(account: NatsAccount): unknown {
  const { exports, imports, signing_keys } = signedClaims(account)?.nats ?? {};
  return [account.status.publicKey, account.status.signingKey, exports, imports, signing_keys];
}

/** The accounts that import from this one, or grant it an export. */
function partnersOf({ accounts }: Caches, { metadata, status }: NatsAccount): NatsAccount[] {
  return [keyOf(metadata), status.publicKey ?? ''].flatMap((value) => accounts.byIndex('partner', value));
}

/** A cycle may run through accounts that are not partners of the one that it holds back, but only by way of an exporter that imports. */
function mayWaitOnCycle({ accounts }: Caches, { metadata, spec }: NatsAccount): boolean {
  return (spec.imports ?? []).some(({ account, accountRef }) => {
    const { namespace, name } = referenceFrom(metadata, accountRef);
    const exporters = accountRef ? [accounts.get(namespace, name)] : accounts.byIndex('publicKey', account ?? '');
    return exporters.some((exporter) => exporter && signedClaims(exporter)?.nats.imports?.length);
  });
}

/** An exporter keeps its old key, and its older withdrawn grants, until its importers have new tokens. */
function waitsForImporters({ secrets }: Caches, { metadata, status }: NatsAccount): boolean {
  if (isTrue(status, 'Rotating')) return true;
  const secret = secrets.get(SecretType.account)?.get(metadata.namespace, metadata.name);
  return secret !== undefined && awaitsFold(readKeyring(secret).state?.grants);
}

function waitingExporters(caches: Caches, importer: NatsAccount): NatsAccount[] {
  const keys = new Set(signedClaims(importer)?.nats.imports?.map(({ account }) => account));
  return [...keys]
    .flatMap((key) => caches.accounts.byIndex('publicKey', key))
    .filter((exporter) => waitsForImporters(caches, exporter));
}

function accountChanged(caches: Caches, accounts: Controller<NatsAccount>, change: Change<NatsAccount>): void {
  const { object, before, after, differs } = change;
  accounts.wake(object.metadata, object.metadata.deletionTimestamp ? 'urgent' : 'normal');
  if (!after) accounts.wakeAll(caches.accounts.byIndex('unready', 'KeyClaimed'));
  if (differs(readByPartners)) {
    accounts.wakeAll(partnersOf(caches, object));
    accounts.wakeAll(
      caches.accounts.byIndex('unready', 'ImportUnresolved').filter((each) => mayWaitOnCycle(caches, each)),
    );
  }
  accounts.wakeAll(waitingExporters(caches, before ?? object));
}

function watchRules(caches: Caches, accounts: Controller<NatsAccount>): void {
  on(caches.userRules, ({ object: { metadata: rule }, differs }) => {
    if (!differs(generation)) return;
    accounts.wakeAll(
      caches.accounts
        .list()
        .filter(({ metadata, spec }) => spec.scopes?.some((scope) => namesRule(metadata, scope, rule))),
    );
  });
  on(caches.accountRules, ({ object: { metadata: rule }, differs }) => {
    if (!differs(generation)) return;
    accounts.wakeAll(caches.accounts.list().filter(({ metadata, spec }) => namesRule(metadata, spec, rule)));
    for (const { metadata, spec } of caches.operators.list(rule.namespace)) {
      const named = [spec.tenantAccountRule, spec.defaultAccountRule].includes(rule.name);
      if (named) accounts.wakeAll(caches.accounts.byIndex('operator', keyOf(metadata)));
    }
  });
}

export function watchForAccounts({ caches, namespaceLabels }: Context, accounts: Controller<NatsAccount>): void {
  const wakeAccountsOf = (operator: ObjectName): void =>
    accounts.wakeAll(caches.accounts.byIndex('operator', keyOf(operator)));
  on(caches.accounts, (change) => accountChanged(caches, accounts, change));
  on(caches.secrets.get(SecretType.account), ({ object: { metadata }, differs }) => {
    const account = caches.accounts.get(metadata.namespace, metadata.name);
    if (!account) return;
    accounts.wake(metadata);
    if (differs((secret) => [signersIn(secret), readKeyring(secret).state?.grants]))
      accounts.wakeAll(partnersOf(caches, account));
  });
  on(caches.secrets.get(SecretType.scope), ({ object, before }) => {
    for (const name of ownersOfKind(ACCOUNT, (before ?? object).metadata)) accounts.wake({ ...object.metadata, name });
  });
  on(caches.operators, ({ object, differs }) => differs(readOfOperator) && wakeAccountsOf(object.metadata));
  on(caches.secrets.get(SecretType.operator), ({ object }) => wakeAccountsOf(object.metadata));
  on(caches.users, (change) => accounts.wakeAll(accountsWithDrainedKey(caches, change)));
  on(caches.providers, ({ before, after, differs }) => {
    if (!differs(generation)) return;
    for (const side of [before, after])
      if (side) accounts.wake(referenceFrom(side.metadata, side.spec.accountRef), 'urgent');
  });
  on(caches.configMaps, ({ object, after }) => {
    const holders = caches.accounts.byIndex('publicKey', accountKeyIn(object) ?? '');
    accounts.wakeAll([...holders, ...holders.flatMap((holder) => waitingExporters(caches, holder))]);
    if (!after && readTombstone(object)) accounts.wakeAll(caches.accounts.byIndex('unready', 'IssuingPaused'));
  });
  namespaceLabels.onChange((namespace) => accounts.wakeAll(caches.accounts.list(namespace), 'urgent'));
  watchRules(caches, accounts);
}
