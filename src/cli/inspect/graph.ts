import type { NatsAccount } from '../../api/account.ts';
import { ACCOUNT } from '../../api/kinds.ts';
import { referenceFrom } from '../../api/objects.ts';
import { keyOf } from '../../common/object-key.ts';
import { type Cluster, warnUnseen, withCluster } from '../cluster.ts';
import { ExitCode } from '../failure.ts';
import type { InspectFlags } from '../flags.ts';
import { print, printJson } from '../terminal.ts';
import { toMermaid } from './mermaid.ts';
import { sharingOf } from './sharing.ts';

/** For somebody who may not list the whole cluster: the namespace's accounts, and those that they name. */
async function accountsNearby(cluster: Cluster): Promise<NatsAccount[]> {
  const own = await cluster.list<NatsAccount>(ACCOUNT, cluster.namespace);
  const named = own.flatMap(({ metadata, spec }) =>
    [
      ...[...(spec.imports ?? []), ...(spec.jetstreamImports ?? [])].map((each) => each.accountRef),
      ...[...(spec.exports ?? []), ...(spec.jetstreamExports ?? [])].flatMap((each) => each.allowedAccounts),
    ]
      .filter((reference) => reference !== undefined)
      .map((reference) => referenceFrom(metadata, reference)),
  );
  const elsewhere = new Map(
    named.filter(({ namespace }) => namespace !== cluster.namespace).map((name) => [keyOf(name), name]),
  );
  const partners = await Promise.all([...elsewhere.values()].map((name) => cluster.peek<NatsAccount>(ACCOUNT, name)));
  return [...own, ...partners.filter((account) => account !== undefined)];
}

export function runGraph(flags: InspectFlags): Promise<number> {
  return withCluster(flags, async (cluster) => {
    const all = flags.allNamespaces
      ? await cluster.list<NatsAccount>(ACCOUNT, undefined)
      : ((await cluster.peekList<NatsAccount>(ACCOUNT, undefined)) ?? (await accountsNearby(cluster)));
    const selected = all.filter(({ metadata }) => flags.allNamespaces ?? metadata.namespace === cluster.namespace);
    const sharing = sharingOf(all, selected, Date.now() / 1000);
    if (flags.output === 'json') {
      printJson({ ...sharing, unseen: [...cluster.unseen] });
    } else {
      print(toMermaid(sharing));
      warnUnseen(cluster.unseen);
    }
    return ExitCode.ok;
  });
}
