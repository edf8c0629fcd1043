// Runs the input through the plans and gathers what they object to. A plan stops at its first obstacle, so each
// reported fault is cut out and the plans run again, until nothing new comes to light.
import type { NatsAccount } from '../../api/account.ts';
import { ACCOUNT, IDENTITY_PROVIDER, KINDS, OPERATOR, USER } from '../../api/kinds.ts';
import { SecretKey } from '../../api/names.ts';
import { type Metadata, referenceFrom, secretText } from '../../api/objects.ts';
import type { Reason } from '../../api/reasons.ts';
import { keyOf } from '../../common/object-key.ts';
import type { Plan } from '../../issuance/plan.ts';
import { findSeed } from '../../jwt/creds.ts';
import type { Problem } from '../../jwt/problem.ts';
import type { MemoryCluster } from '../../memory-cluster/memory-cluster.ts';
import { INPUT_VERSION } from '../../memory-cluster/memory-world.ts';
import { type Input, idOf } from '../manifests/manifests.ts';
import { specProblems } from '../manifests/schema.ts';
import { progress } from '../terminal.ts';
import { Consequences } from './consequences.ts';
import { calloutObjects, secretUses, useStandIns } from './stand-ins.ts';
import { WorkingSpec } from './working-spec.ts';

const MOST_PASSES = 20;
/** States that a correct manifest can be in, on purpose or as time passes. */
const ONLY_WARNINGS: Reason[] = ['Expired', 'NotYetValid', 'Revoked', 'NotIssued', 'Suspended'];
/** Faults that are gone once their field is. */
const CUTTABLE: Reason[] = ['InvalidSpec', 'RuleNotFound', 'RuleInvalid', 'SecretNotFound'];

export interface CheckOptions {
  /** For `validate`: absent Secrets are warnings, and NatsIdentityProviders are planned too. */
  forCluster: boolean;
}

class Check {
  readonly #input: Input;
  readonly #cluster: MemoryCluster;
  readonly #forCluster: boolean;
  readonly #specs = new Map<string, WorkingSpec>();
  readonly #consequences: Consequences;

  constructor(input: Input, cluster: MemoryCluster, { forCluster }: CheckOptions) {
    this.#input = input;
    this.#cluster = cluster;
    this.#forCluster = forCluster;
    for (const [id, manifest] of input.objects) this.#specs.set(id, new WorkingSpec(manifest));
    this.#consequences = new Consequences(this.#specs, cluster);
  }

  run(): void {
    const all = [...this.#specs.values()];
    const shown = progress('Checking fields');
    for (const [index, working] of all.entries()) {
      this.#fitToSchema(working, true);
      shown.update(index + 1, all.length);
    }
    shown.finish();
    for (const { manifest } of this.#forCluster ? calloutObjects(all) : []) {
      this.#specs.delete(idOf(manifest.kind, manifest.metadata));
    }
    const specs = [...this.#specs.values()];
    if (this.#forCluster) useStandIns(this.#input, specs, this.#cluster.world);
    this.#loadSurroundings(specs);
    let changed = specs;
    for (let pass = 0; pass < MOST_PASSES && (pass === 0 || changed.length > 0); pass++) {
      for (const working of changed) this.#apply(working);
      if (pass === 0) this.#deleteAbsent();
      this.#cluster.settle();
      const verdicts = specs.map((working) => [working, this.#faultsOf(working)] as const);
      changed = verdicts.filter(([working, faults]) => this.#repair(working, faults)).map(([working]) => working);
    }
    for (const working of specs) this.#reportRest(working);
    this.#reportUndeclared();
  }

  /** Plans rely on the shape of other objects' specs, as the API server guarantees it. */
  #fitToSchema(working: WorkingSpec, report: boolean): void {
    const { kind, source } = working.manifest;
    for (let round = 0; round < MOST_PASSES; round++) {
      const found = specProblems(kind, working.spec);
      if (found.length === 0) return;
      const problems = found.map((problem) => ({ ...problem, path: working.asWritten(problem.path) }));
      // Later rounds only see what the cuts have left incomplete.
      if (report && round === 0) for (const problem of problems) this.#input.findings.add('error', source, problem);
      for (const { path, meant } of problems) {
        if (meant && round === 0) working.rename(path, meant);
        else working.cutFault(path);
      }
    }
    working.unusable = true;
  }

  #loadSurroundings(specs: WorkingSpec[]): void {
    const { findings, namespaces, secrets } = this.#input;
    const { world } = this.#cluster;
    const used = new Set(specs.flatMap((working) => secretUses(working).map(({ secret }) => secret)));
    for (const [name, labels] of namespaces) world.namespaces.set(name, labels);
    for (const [key, { metadata, type, data, problems, source }] of secrets) {
      if (used.has(key)) for (const problem of problems) findings.add('error', source, problem);
      const kept = world.secrets.get(metadata);
      if (!kept) {
        world.secrets.set({ metadata: { ...metadata, uid: '', resourceVersion: INPUT_VERSION }, type, data });
      } else if (kept.type !== type || (data[SecretKey.seed] && !holdsSameSeed(kept.data, data))) {
        const message = 'an earlier run keeps other keys in a Secret of this name; rename this Secret, or remove it';
        findings.add('error', source, { path: ['metadata', 'name'], message });
      }
    }
  }

  #apply(working: WorkingSpec): void {
    const { kind, metadata } = working.manifest;
    if (working.unusable || (kind === IDENTITY_PROVIDER && !this.#forCluster)) return;
    this.#cluster.apply(kind, metadata, working.spec);
  }

  /** Users go first, while their accounts are still there to record the revocations. */
  #deleteAbsent(): void {
    const absent = KINDS.flatMap((kind) =>
      this.#cluster.world
        .objectsOf(kind)
        .list()
        .filter(({ metadata }) => !metadata.ownerReferences && !this.#specs.has(idOf(kind, metadata)))
        .map(({ metadata }) => ({ kind, metadata })),
    );
    for (const { kind, metadata } of absent) if (kind !== ACCOUNT) this.#cluster.delete(kind, metadata);
    if (absent.some(({ kind }) => kind === ACCOUNT)) this.#cluster.settle();
    for (const { kind, metadata } of absent) this.#cluster.delete(kind, metadata);
  }

  #planOf({ manifest, unusable }: WorkingSpec): Plan | undefined {
    return unusable ? undefined : this.#cluster.planOf(manifest.kind, manifest.metadata);
  }

  /** Reports the verdict's problems, as far as they are this object's own. */
  #faultsOf(working: WorkingSpec): Problem[] {
    const verdict = this.#planOf(working)?.verdict;
    if (!verdict || verdict.reason === 'Issued' || verdict.reason === 'Valid') return [];
    const hint = this.#consequences.hintFor(working, verdict.reason);
    if (this.#input.incomplete && verdict.reason.endsWith('NotFound') && !hint) return [];
    const { source } = working.manifest;
    const severity = ONLY_WARNINGS.includes(verdict.reason) ? 'warning' : 'error';
    return verdict.problems
      .map(({ path, message }) => ({ path: working.asWritten(path), message }))
      .filter((problem) => !this.#consequences.includes(working, verdict.reason, problem))
      .map(({ path, message }) => {
        if (!working.isNearCut(path)) this.#input.findings.add(severity, source, { path, message: message + hint });
        return { path, message };
      });
  }

  /** True where another pass may show more. */
  #repair(working: WorkingSpec, faults: Problem[]): boolean {
    const { kind, metadata } = working.manifest;
    const reason = this.#planOf(working)?.verdict?.reason;
    if (kind === ACCOUNT && reason === 'OperatorNotFound') {
      const name = referenceFrom(metadata, (working.spec as NatsAccount['spec']).operatorRef);
      this.#cluster.apply(OPERATOR, name, { allowedAccountNamespaceSelector: {} });
      return true;
    }
    if (!reason || !CUTTABLE.includes(reason)) return false;
    const cut = faults.filter(({ path }) => path[0] === 'spec' && working.cutFault(path));
    if (cut.length > 0) this.#fitToSchema(working, false);
    return cut.length > 0;
  }

  #reportRest(working: WorkingSpec): void {
    const { kind, source } = working.manifest;
    const { findings } = this.#input;
    if (kind === IDENTITY_PROVIDER && !this.#forCluster) {
      const message = 'is left out: logins need the login server, which needs a cluster';
      findings.add('warning', source, { path: [], message });
    }
    for (const { path, message } of this.#planOf(working)?.warnings ?? []) {
      const warning = { path: working.asWritten(path), message };
      if (!this.#consequences.includesWarning(working, warning)) findings.add('warning', source, warning);
    }
  }

  /** Objects that an operator made, or that are on their way out, have no place of their own in the input. */
  #reportUndeclared(): void {
    const operator = [...this.#input.objects.values()].filter(({ kind }) => kind === OPERATOR);
    for (const kind of [ACCOUNT, USER]) {
      for (const { metadata } of this.#cluster.world.objectsOf(kind).list()) {
        const verdict = this.#cluster.planOf(kind, metadata)?.verdict;
        const stuck = metadata.deletionTimestamp !== undefined;
        if (this.#specs.has(idOf(kind, metadata)) || !(stuck || verdict?.stalled)) continue;
        const owner = operator.find((candidate) => stuck || isOwner(candidate.metadata, metadata));
        const message = `${idOf(kind, metadata)}: ${verdict?.message ?? 'cannot be removed'}`;
        if (owner) this.#input.findings.add('error', owner.source, { path: [], message });
      }
    }
  }
}

function isOwner(
  operator: { namespace: string; name: string },
  { namespace, ownerReferences = [] }: Metadata,
): boolean {
  return ownerReferences.some(({ name }) => keyOf({ namespace, name }) === keyOf(operator));
}

function holdsSameSeed(a: Record<string, string>, b: Record<string, string>): boolean {
  const seedOf = (data: Record<string, string>): string | undefined =>
    findSeed(secretText({ data }, SecretKey.seed) ?? '');
  return seedOf(a) === seedOf(b);
}

/**
 * Makes `cluster` hold what the input says and nothing else, and adds every problem to `input.findings`.
 * After an error the cluster holds repaired specs, so nothing in it may be used.
 */
export function check(input: Input, cluster: MemoryCluster, options: CheckOptions): void {
  new Check(input, cluster, options).run();
}
