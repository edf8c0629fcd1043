// Whether a user may publish. A server maps the subject first, and checks permissions on the result.
import type { ServerReport } from '../../api/operator.ts';
import * as server from '../../jwt/decide.ts';
import { type DomainMapping, domainMapping } from '../../jwt/domains.ts';
import { quote } from '../../jwt/problem.ts';
import { CommandError } from '../failure.ts';
import type { Found } from './chain.ts';

export const cannotTell = (why: string[]): CommandError => new CommandError(`cannot tell: ${why.join('; ')}`);

const yesOrNo = ({ allowed }: server.Decision): string => (allowed ? 'yes' : 'no');

/** Whether all servers have this domain or none has. Undefined where they differ, or are not known. */
function isOwnDomain(servers: ServerReport[], domain: string): boolean | undefined {
  // An account server that reports no limits is too old to report domains.
  const known = servers.every((each) => each.domain !== undefined || each.maxPayload !== undefined);
  const answers = new Set(servers.map((each) => each.domain === domain));
  return known && answers.size === 1 ? answers.has(true) : undefined;
}

function decideInDomain(
  { operatorObject }: Found,
  decide: (subject: string) => server.Decision,
  subject: string,
  { domain, mapped, certain }: DomainMapping,
  notes: string[],
): server.Decision {
  const [inside, outside] = [decide(mapped), decide(subject)];
  const own = isOwnDomain(operatorObject?.status.accountServer?.servers ?? [], domain);
  const maps = `a server whose JetStream domain is ${quote(domain)} ${certain ? 'maps' : 'may map'} it to ${quote(mapped)}`;
  if (own && certain) {
    notes.push(`the servers' JetStream domain is ${quote(domain)}, so they map it to ${quote(mapped)} and check that`);
    return inside;
  }
  if (inside.allowed === outside.allowed) return outside;
  if (own === false) {
    notes.push(`${maps}, where the answer is ${yesOrNo(inside)}; no known server has that domain`);
    return outside;
  }
  throw cannotTell([
    `it depends on the domain of the server that the client connects to: ${maps}, where the answer is ${yesOrNo(inside)}`,
    `on any other it is ${yesOrNo(outside)}`,
  ]);
}

export function decidePublish(
  found: Found,
  rights: server.EffectiveRights,
  subject: string,
  notes: string[],
): server.Decision {
  const { account, operator } = found;
  const targets = server.mappedSubjects(account, subject);
  if (!targets && (rights.pub.allow ?? rights.pub.deny.length > 0)) {
    throw cannotTell([`the account maps ${quote(subject)} with a function, and the server checks the result`]);
  }
  const inSystem = account !== undefined && operator?.nats.system_account === account.sub;
  const decide = (target: string): server.Decision => server.decidePublish(rights, target, inSystem);
  // A subject is mapped once, and the account's own mappings come first.
  const byDomain = server.mappingsFor(account, subject).length === 0 && domainMapping(subject, inSystem);
  const decisions = byDomain
    ? [decideInDomain(found, decide, subject, byDomain, notes)]
    : (targets ?? [subject]).map(decide);
  if (targets?.some((target) => target !== subject)) {
    notes.push(`the account maps it to ${targets.map(quote).join(' or ')}, and the server checks that subject`);
  }
  const refusal = decisions.find(({ allowed }) => !allowed);
  if (refusal && decisions.some(({ allowed }) => allowed)) {
    const clusters = server
      .mappingsFor(account, subject)
      .flatMap(([, to]) => to.flatMap(({ cluster }) => cluster ?? []));
    if (clusters.length > 0) {
      throw cannotTell([
        `it depends on the cluster that the client connects to: the account maps ${quote(subject)} differently in ${[...new Set(clusters)].map(quote).join(' and ')}, and only some of the results are allowed`,
      ]);
    }
    notes.push('messages mapped to another of those get through');
  }
  if (refusal && rights.replies) notes.push('it may still reply to a request that names this subject');
  if (!refusal && (!rights.limits.payload || (account && !account.nats.limits?.payload))) {
    notes.push('a payload limit of 0 lets only empty messages through');
  }
  return refusal ?? (decisions[0] as server.Decision);
}
