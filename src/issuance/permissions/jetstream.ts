// The subjects that nats.go, nats.js 2 and 3, nats-py and the `nats` CLI need for each kind of JetStream access.
import type { JetStreamRights } from '../../api/rights.ts';
import { type Problem, problemAt } from '../../jwt/problem.ts';

const API = '$JS.API';
/** Clients ask this for the stream that has a subject. */
const FIND_STREAM = `${API}.STREAM.NAMES`;
/** Servers refuse these, since `$JS.ACK.…` and the like mean something else. */
const RESERVED_DOMAINS = ['ACK', 'FC', 'SNAPSHOT', 'EVENT'];

type StreamEntry = NonNullable<JetStreamRights['streams']>[number];
type BucketEntry = NonNullable<JetStreamRights['kv']>[number];

/**
 * A user whose JWT would be too long does without `occasional`, and then without `common`. Issued JWTs are recognised by
 * whole groups in this order, so changing a released group would revoke them on upgrade: add a group instead.
 */
export interface SubjectGroups {
  essential: string[];
  /** What some client needs for everyday calls, such as subscribing by subject. */
  common: string[];
  occasional: string[];
}

// Servers use the second form of each under the js_ack_fc_v2 flag. The token counts keep the two apart.
const acknowledge = (stream: string, consumer: string): string[] => [
  `$JS.ACK.${stream}.${consumer}.*.*.*.*.*`,
  `$JS.ACK.*.*.${stream}.${consumer}.*.*.*.*.>`,
];
const flowControl = (stream: string, consumer: string): string[] => [
  `$JS.FC.${stream}.${consumer}.*`,
  `$JS.FC.*.*.${stream}.${consumer}.*`,
];

const useConsumer = (stream: string, consumer: string): string[] => [
  `${API}.CONSUMER.INFO.${stream}.${consumer}`,
  `${API}.CONSUMER.MSG.NEXT.${stream}.${consumer}`,
  ...acknowledge(stream, consumer),
];

const makeConsumers = (stream: string): string[] => [
  `${API}.STREAM.INFO.${stream}`,
  `${API}.CONSUMER.CREATE.${stream}`,
  `${API}.CONSUMER.CREATE.${stream}.>`,
  `${API}.CONSUMER.INFO.${stream}.*`,
  `${API}.CONSUMER.DELETE.${stream}.*`,
  ...flowControl(stream, '*'),
];

const getMessages = (stream: string): string[] => [
  `${API}.STREAM.INFO.${stream}`,
  `${API}.DIRECT.GET.${stream}.>`,
  `${API}.STREAM.MSG.GET.${stream}`,
];

const manageStream = (stream: string): string[] => [
  ...['CREATE', 'UPDATE', 'INFO', 'DELETE', 'PURGE', 'MSG.GET', 'MSG.DELETE'].map(
    (verb) => `${API}.STREAM.${verb}.${stream}`,
  ),
  `${API}.CONSUMER.DURABLE.CREATE.${stream}.*`,
  `${API}.CONSUMER.LIST.${stream}`,
  `${API}.CONSUMER.NAMES.${stream}`,
  ...makeConsumers(stream),
];

const directGet = (stream: string): string[] => [`${API}.DIRECT.GET.${stream}`, `${API}.DIRECT.GET.${stream}.>`];

const controlConsumers = (stream: string): string[] => [
  ...['LIST', 'NAMES'].map((verb) => `${API}.CONSUMER.${verb}.${stream}`),
  ...['PAUSE', 'RESET', 'UNPIN'].map((verb) => `${API}.CONSUMER.${verb}.${stream}.*`),
];

const backUpAndRestore = (stream: string): string[] => [
  `${API}.STREAM.SNAPSHOT.${stream}`,
  `$JS.SNAPSHOT.ACK.${stream}.>`,
  `${API}.STREAM.RESTORE.${stream}`,
  `$JS.SNAPSHOT.RESTORE.${stream}.*`,
];

type Needs = Partial<SubjectGroups> | false;

function streamNeeds({ name, access, subjects = [], consumers = [] }: StreamEntry): Needs[] {
  const consumes = access.includes('consume');
  return [
    access.includes('publish') && { essential: subjects },
    access.includes('manage') && {
      essential: manageStream(name),
      common: [FIND_STREAM, ...directGet(name)],
      occasional: [`${API}.STREAM.LIST`, ...controlConsumers(name), ...backUpAndRestore(name)],
    },
    consumes &&
      consumers.length === 0 && {
        essential: [...makeConsumers(name), ...useConsumer(name, '*')],
        common: [FIND_STREAM, `${API}.CONSUMER.DURABLE.CREATE.${name}.*`],
        occasional: [`${API}.STREAM.MSG.GET.${name}`, ...directGet(name), ...controlConsumers(name)],
      },
    // Making one of these or reading past it would get around the filter that its owner gave it.
    ...(consumes ? consumers : []).map((consumer) => ({
      essential: useConsumer(name, consumer),
      common: [FIND_STREAM, `${API}.STREAM.INFO.${name}`],
      occasional: flowControl(name, consumer),
    })),
  ];
}

function kvNeeds({ name, access }: BucketEntry): Needs[] {
  const stream = `KV_${name}`;
  const [reads, writes] = [access.includes('read'), access.includes('write')];
  return [
    reads && { essential: [...getMessages(stream), `${API}.DIRECT.GET.${stream}`, ...makeConsumers(stream)] },
    writes && { essential: [`$KV.${name}.>`, `${API}.STREAM.INFO.${stream}`] },
    // To remove delete markers, a client finds them with a watch and purges each.
    writes && { occasional: [`${API}.STREAM.PURGE.${stream}`] },
  ];
}

function objectStoreNeeds({ name, access }: BucketEntry): Needs[] {
  const stream = `OBJ_${name}`;
  return [
    { essential: getMessages(stream) },
    access.includes('read') && { essential: [...makeConsumers(stream), FIND_STREAM] },
    access.includes('write') && { essential: [`$O.${name}.>`, `${API}.STREAM.PURGE.${stream}`] },
  ];
}

/**
 * A client puts the domain into requests and key-value writes. A server of that domain takes it out again before it
 * checks permissions, so both forms are needed.
 */
function withDomain(subject: string, domain: string | undefined): string[] {
  if (domain === undefined) return [subject];
  if (subject.startsWith(`${API}.`)) return [subject, `$JS.${domain}.API${subject.slice(API.length)}`];
  return subject.startsWith('$KV.') ? [subject, `$JS.${domain}.API.${subject}`] : [subject];
}

/** With repeats. */
export function subjectGroups({ streams = [], kv = [], objectStores = [] }: JetStreamRights): SubjectGroups {
  const entries = [
    ...streams.map((entry) => ({ domain: entry.domain, needs: streamNeeds(entry) })),
    ...kv.map((entry) => ({ domain: entry.domain, needs: kvNeeds(entry) })),
    ...objectStores.map((entry) => ({ domain: entry.domain, needs: objectStoreNeeds(entry) })),
  ];
  const gather = (group: keyof SubjectGroups): string[] =>
    entries.flatMap(({ domain, needs }) =>
      needs.flatMap((need) => (need ? (need[group] ?? []) : [])).flatMap((subject) => withDomain(subject, domain)),
    );
  const accountInfo = [`${API}.INFO`, ...entries.flatMap(({ domain }) => withDomain(`${API}.INFO`, domain))];
  return {
    essential: [...accountInfo, ...gather('essential')],
    common: gather('common'),
    occasional: gather('occasional'),
  };
}

/** All the subjects that a `jetstream` block lets a user publish to, with repeats. */
export function jetStreamSubjects(jetstream: JetStreamRights): string[] {
  const { essential, common, occasional } = subjectGroups(jetstream);
  return [...essential, ...common, ...occasional];
}

function streamProblems(streams: StreamEntry[] = []): Problem[] {
  return streams.flatMap(({ access, subjects = [], consumers = [] }, index) => [
    ...problemAt(
      ['jetstream', 'streams', index, 'subjects'],
      access.includes('publish')
        ? subjects.length === 0 && 'is needed for publish access; list the subjects that it may publish to'
        : subjects.length > 0 && 'applies only to publish access; add that to access, or remove this',
    ),
    ...problemAt(
      ['jetstream', 'streams', index, 'consumers'],
      !access.includes('consume') &&
        consumers.length > 0 &&
        'applies only to consume access; add that to access, or remove this',
    ),
  ]);
}

export function jetStreamProblems(jetstream: JetStreamRights = {}): Problem[] {
  const domainProblems = (['streams', 'kv', 'objectStores'] as const).flatMap((list) =>
    (jetstream[list] ?? []).flatMap(({ domain = '' }, index) =>
      problemAt(
        ['jetstream', list, index, 'domain'],
        RESERVED_DOMAINS.includes(domain) && "is a name that NATS reserves; give the servers' jetstream.domain",
      ),
    ),
  );
  return [...streamProblems(jetstream.streams), ...domainProblems];
}
