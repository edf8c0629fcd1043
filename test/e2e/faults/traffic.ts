// What an account's claims do to messages, as its probe sees it.
import { type NatsServer, type Scenario, canPublish } from '../../testbed/index.ts';
import { connectTo } from './client.ts';
import type { History } from './history.ts';
import { ACCOUNTS, type Model, PAYLOADS, STREAM, VAULTS, feedOf, namespaceOf, probeOf } from './model.ts';

type Tally = Record<'carried' | 'blocked' | 'limited' | 'shared' | 'unshared', number>;

const SIZES = PAYLOADS.flatMap((limit) => [limit, limit + 1]);

export const connectProbe = (server: NatsServer, history: History, account: string) =>
  connectTo(server, history.of(probeOf(account)).at(-1)!.creds);

/** Within one server, two rounds of flushes show that a message which has not arrived never will. */
export async function compareImports(server: NatsServer, model: Model, history: History, tally: Tally) {
  const { name } = server;
  const accounts = model.signed;
  const received = new Set<string>();
  const probes = await Promise.all(accounts.map((account) => connectProbe(server, history, account)));
  const flush = () => Promise.all(probes.map((probe) => probe.flush()));
  try {
    for (const [index, probe] of probes.entries()) {
      probe.subscribe('feed.*', {
        callback: (_, message) => received.add(`${message.string()} ${message.subject} ${accounts[index]}`),
      });
    }
    await flush();
    for (const [index, probe] of probes.entries()) probe.publish(feedOf(accounts[index]!), name);
    await flush();
    await flush();
  } finally {
    await Promise.all(probes.map((probe) => probe.close()));
  }
  return accounts.flatMap((from) =>
    accounts.flatMap((to) => {
      const wanted = from === to ? undefined : model.carries(from, to);
      if (wanted === undefined) return [];
      tally[wanted ? 'carried' : 'blocked']++;
      if (received.has(`${name} ${feedOf(from)} ${to}`) === wanted) return [];
      return [`On ${name}, the feed of ${from} ${wanted ? 'does not reach' : 'reaches'} ${to}.`];
    }),
  );
}

/** Asks for each vault's stream under the prefix that the manual gives. */
export async function compareSharedStreams(
  t: Scenario,
  server: NatsServer,
  model: Model,
  history: History,
  tally: Tally,
) {
  const problems: string[] = [];
  for (const importer of ACCOUNTS.filter((name) => model.accounts.has(name))) {
    const probe = await connectProbe(server, history, importer);
    for (const vault of VAULTS) {
      const wanted = model.shares(vault, importer);
      if (wanted === undefined) continue;
      const subject = `JS.${t.ns(namespaceOf(vault))}.${vault}.API.STREAM.INFO.${STREAM}`;
      const answer = await probe.request(subject, '', { timeout: 2000 }).then((reply) => reply.json<any>(), String);
      const asWanted = wanted ? answer.state?.messages > 0 : /503/.test(answer);
      tally[wanted ? 'shared' : 'unshared']++;
      if (asWanted) continue;
      const found = JSON.stringify(answer).slice(0, 200);
      problems.push(`On ${server.name}, ${importer} ${wanted ? 'may' : 'may not'} read ${vault}, and gets ${found}.`);
    }
    await probe.close();
  }
  return problems;
}

export async function comparePayloads(server: NatsServer, model: Model, history: History, tally: Tally) {
  const problems: string[] = [];
  for (const account of model.signed) {
    const wanted = model.payloads.get(account);
    const found = await payloadLimit(server, history, account);
    if (wanted !== null) tally.limited++;
    if (found !== wanted)
      problems.push(`On ${server.name}, the payload limit of ${account} is ${found}, not ${wanted}.`);
  }
  return problems;
}

/** The last size that passed before one was refused, or null where all pass. */
async function payloadLimit(server: NatsServer, history: History, account: string) {
  const probe = await connectProbe(server, history, account);
  let passed = 0;
  try {
    for (const size of SIZES) {
      if (!(await canPublish(probe, 'feed.nobody.size', 'x'.repeat(size)))) break;
      passed = size;
    }
    return passed === SIZES.at(-1) ? null : passed;
  } catch (error) {
    // The client refuses by itself once the server has told it the limit. Before that, the server hangs up.
    if (!/payload/i.test(`${error} ${probe.isClosed() ? await probe.closed() : ''}`)) throw error;
    return passed;
  } finally {
    await probe.close();
  }
}
