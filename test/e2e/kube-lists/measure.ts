// Fills an informer that keeps only the names of a namespace's Secrets, and prints how far the process grew for it.
import { KubeClient } from '../../../src/kube/client.ts';
import { loadClusterConfig } from '../../../src/kube/config.ts';
import { Informer } from '../../../src/kube/informer.ts';
import { type Identified, SECRET } from '../../../src/kube/resources.ts';
import { Transport } from '../../../src/kube/transport.ts';

const [kubeconfig, namespace, form] = process.argv.slice(2);
const client = new KubeClient(new Transport(await loadClusterConfig({ kubeconfig })));
await client.get(SECRET, namespace, 'opens-the-connection');

const before = process.memoryUsage.rss();
let peak = before;
const informer = new Informer<Identified>(client, {
  resource: SECRET,
  namespaces: [namespace!],
  streamingList: form === 'streaming',
  reduce: ({ metadata }) => {
    peak = Math.max(peak, process.memoryUsage.rss());
    return { metadata };
  },
});
informer.start();
await informer.whenSynced();
console.log(JSON.stringify({ listed: informer.list().length, grownMiB: (peak - before) / 2 ** 20 }));
informer.stop();
client.transport.close();
