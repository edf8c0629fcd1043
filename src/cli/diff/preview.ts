// Lets the operator's plans bring a cluster in memory to rest, applies the manifests to a copy, and compares the two.
import { isObject } from '../../common/json.ts';
import { listNames } from '../../issuance/verdict.ts';
import { MemoryCluster } from '../../memory-cluster/memory-cluster.ts';
import { CommandError } from '../failure.ts';
import { type Input, idOf } from '../manifests/manifests.ts';
import { type Stage, absentFrom, applyNamespaces, applyObjects, assumeOperators, prune } from './apply.ts';
import { compare } from './compare.ts';
import type { Live, LiveNamespace } from './live.ts';
import { replicate } from './replica.ts';
import type { Report } from './report.ts';
import { StandInKeys } from './stand-in-keys.ts';

export interface PreviewOptions {
  /** Unix seconds. The clock stands still, so that no renewal counts as a change. */
  now: number;
  prune?: boolean;
  /** By `idOf`: all that a prune may delete. */
  prunable?: Set<string>;
  onProgress?: (done: number, total: number) => void;
}

function newStage({ now, onProgress }: PreviewOptions): Stage {
  return {
    cluster: new MemoryCluster({ clock: () => now, onProgress, frugal: true }),
    keys: new StandInKeys(),
    notes: new Set(),
    madeUp: new Set(),
  };
}

function preview(
  before: Stage,
  namespaces: Map<string, LiveNamespace> | undefined,
  input: Input,
  options: PreviewOptions & { mentionAbsent?: boolean },
): Report {
  const after = { ...before, cluster: before.cluster.fork() };
  const { notes } = after;
  const absent = absentFrom(input, before.cluster).filter(
    ({ kind, metadata }) => options.prunable?.has(idOf(kind, metadata)) ?? true,
  );
  applyNamespaces(after, input, namespaces);
  const madeUpBefore = new Set(before.madeUp);
  applyObjects(after, input);
  for (const secret of [...after.madeUp].filter((each) => !madeUpBefore.has(each))) {
    notes.add(`Secret ${secret} is not in the manifests, so it is taken to hold keys that are not in use yet.`);
  }
  if (options.prune) {
    prune(after.cluster, absent);
  } else if (options.mentionAbsent && absent.length > 0) {
    const names = listNames(absent.map(({ kind, metadata }) => idOf(kind, metadata)));
    notes.add(`Only the files of --against have ${names}. Add --prune to count that as a deletion.`);
  }
  after.cluster.settle();
  return compare({ before: before.cluster, after: after.cluster, now: options.now }, before.keys, notes);
}

function usesNamespaceSelector(value: unknown): boolean {
  if (Array.isArray(value)) return value.some(usesNamespaceSelector);
  if (!isObject(value)) return false;
  return Object.entries(value).some(
    ([key, member]) => /namespaceSelector$/i.test(key) || usesNamespaceSelector(member),
  );
}

export function previewOnCluster(live: Live, input: Input, options: PreviewOptions): Report {
  const selecting = live.namespaces
    ? undefined
    : [...live.objects, ...input.objects.values()].find(({ spec }) => usesNamespaceSelector(spec));
  if (selecting) {
    throw new CommandError(
      `cannot tell: ${idOf(selecting.kind, selecting.metadata)} selects namespaces by their labels, and you may not list namespaces; ask for that right`,
    );
  }
  const stage = newStage(options);
  replicate(live, stage.cluster, stage.keys, options.now);
  return preview(stage, live.namespaces, input, options);
}

export function previewOnFiles(against: Input, input: Input, options: PreviewOptions): Report {
  const stage = newStage(options);
  assumeOperators(stage, [against, input]);
  applyNamespaces(stage, against);
  // A suspended object was issued at some time, and files cannot tell from what other spec.
  applyObjects(stage, against, (spec) => ({ ...spec, suspend: undefined }));
  stage.cluster.settle();
  applyObjects(stage, against);
  stage.cluster.settle();
  return preview(stage, undefined, input, {
    ...options,
    prunable: new Set(against.objects.keys()),
    mentionAbsent: true,
  });
}
