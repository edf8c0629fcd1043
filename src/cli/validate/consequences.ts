// Telling an object's own problems from the consequences of a fault that is reported somewhere else.
import type { AccountSpec } from '../../api/account.ts';
import { ACCOUNT, ACCOUNT_RULE, type Kind, OPERATOR, USER_RULE } from '../../api/kinds.ts';
import { systemAccountName, systemUserName } from '../../api/names.ts';
import { type ObjectName, referenceFrom } from '../../api/objects.ts';
import type { Reason } from '../../api/reasons.ts';
import { keyOf } from '../../common/object-key.ts';
import { accountWithKey } from '../../issuance/keys/key-ownership.ts';
import type { Path, Problem } from '../../jwt/problem.ts';
import type { MemoryCluster } from '../../memory-cluster/memory-cluster.ts';
import { idOf } from '../manifests/manifests.ts';
import { closest } from '../manifests/spelling.ts';
import type { WorkingSpec } from './working-spec.ts';

type Reference = Parameters<typeof referenceFrom>[1];

export class Consequences {
  readonly #specs: ReadonlyMap<string, WorkingSpec>;
  readonly #cluster: MemoryCluster;
  readonly #byKind = new Map<Kind, WorkingSpec[]>();

  constructor(specs: ReadonlyMap<string, WorkingSpec>, cluster: MemoryCluster) {
    this.#specs = specs;
    this.#cluster = cluster;
    for (const working of specs.values()) {
      const { kind } = working.manifest;
      if (!this.#byKind.get(kind)?.push(working)) this.#byKind.set(kind, [working]);
    }
  }

  includes(working: WorkingSpec, reason: Reason, { path, message }: Problem): boolean {
    const [kind, name] = this.#signerOf(working);
    const signer = this.#specs.get(idOf(kind, name));
    switch (reason) {
      case 'AccountNotFound':
      case 'OperatorNotFound':
        return signer !== undefined;
      case 'AccountNotReady':
      case 'OperatorNotReady':
        return !signer || this.#isTroubled(kind, name);
      case 'NamespaceNotAllowed':
      case 'ScopeNotFound':
        return working.damaged.has('scope') || isDamagedIn(signer, /^(allow|scopes)/);
      case 'SystemAccountNotReady':
        return this.#waitsForTroubledSystem(working);
      case 'CalloutNotReady':
        return this.#cluster.world.operators().some(({ metadata }) => this.#isTroubled(OPERATOR, metadata));
      case 'ImportUnresolved':
        return this.#importsFromTroubled(working, path);
      case 'RuleNotFound':
      case 'RuleInvalid':
        return [USER_RULE, ACCOUNT_RULE].some((ruleKind) =>
          this.#byKind.get(ruleKind)?.some(({ manifest: { metadata } }) => {
            return message.startsWith(`${idOf(ruleKind, metadata)} `) && this.#isTroubled(ruleKind, metadata);
          }),
        );
      default:
        return false;
    }
  }

  /** Warnings are about absent limits and the like, and a cut makes things absent. */
  includesWarning(working: WorkingSpec, { path, message }: Problem): boolean {
    const [kind, name] = this.#signerOf(working);
    if (isDamagedIn(working, /^(limits|ruleRef|permissions|scope|tags|bearer_token)/)) return true;
    if (kind !== ACCOUNT) return false;
    if (path.length === 0 && this.#isTroubled(kind, name)) return true;
    const ofAccount = this.#cluster.planOf(kind, name)?.warnings ?? [];
    if (path.length === 0 && ofAccount.some((warning) => message.endsWith(warning.message))) return true;
    return isDamagedIn(this.#specs.get(idOf(kind, name)), /^(limits|ruleRef|defaultUserRule|scopes)/);
  }

  /** For a reference that leads nowhere: the object that may have been meant. */
  hintFor(working: WorkingSpec, reason: Reason): string {
    if (reason !== 'AccountNotFound' && reason !== 'OperatorNotFound') return '';
    const [kind, { name }] = this.#signerOf(working);
    const candidates = (this.#byKind.get(kind) ?? []).map(({ manifest }) => manifest.metadata);
    const meant = closest(name, new Set(candidates.map((candidate) => candidate.name)));
    const found = candidates.find((candidate) => candidate.name === meant);
    return found ? `; did you mean ${keyOf(found)}?` : '';
  }

  #signerOf(working: WorkingSpec): [Kind, ObjectName] {
    const { kind, metadata } = working.manifest;
    const reference = working.valueAt(['spec', kind === ACCOUNT ? 'operatorRef' : 'accountRef']) as Reference;
    return [kind === ACCOUNT ? OPERATOR : ACCOUNT, referenceFrom(metadata, reference)];
  }

  /** Whether it has a finding of its own that keeps it from working. */
  #isTroubled(kind: Kind, name: ObjectName): boolean {
    if (this.#specs.get(idOf(kind, name))?.unusable) return true;
    const verdict = this.#cluster.planOf(kind, name)?.verdict;
    return verdict !== undefined && !verdict.ready && verdict.reason !== 'ImportUnresolved';
  }

  #waitsForTroubledSystem(working: WorkingSpec): boolean {
    const { namespace, name } = working.manifest.metadata;
    const named = working.valueAt(['spec', 'systemAccountRef', 'name']) as string | undefined;
    const account = { namespace, name: named ?? systemAccountName(name) };
    if (this.#isTroubled(ACCOUNT, account)) return true;
    const user = this.#cluster.world.user({ namespace, name: systemUserName(name) });
    return Boolean(user?.status.conditions?.some(({ type }) => type === 'Stalled'));
  }

  #importsFromTroubled(working: WorkingSpec, path: Path): boolean {
    const { accountRef, account = '' } = (working.valueAt(path) ?? {}) as NonNullable<AccountSpec['imports']>[number];
    const name = accountRef
      ? referenceFrom(working.manifest.metadata, accountRef)
      : accountWithKey(this.#cluster.world, account)?.metadata;
    if (!name) return false;
    return (
      this.#isTroubled(ACCOUNT, name) ||
      isDamagedIn(this.#specs.get(idOf(ACCOUNT, name)), /^(exports|jetstreamExports)/)
    );
  }
}

function isDamagedIn(working: WorkingSpec | undefined, fields: RegExp): boolean {
  return [...(working?.damaged ?? [])].some((field) => fields.test(String(field)));
}
