// The least subjects that nats.js 2 and 3 and the Go client need for each kind of JetStream access.
import type { JetStreamGrant } from '../../api/rights.ts';
import { type Problem, problemAt } from '../../jwt/problem.ts';

const API = '$JS.API';

// Servers use the second form of each under the js_ack_fc_v2 flag. The token counts keep the two apart.
const acknowledge = (stream: string, consumer: string): string[] => [
  `$JS.ACK.${stream}.${consumer}.*.*.*.*.*`,
  `$JS.ACK.*.*.${stream}.${consumer}.*.*.*.*.>`,
];
const flowControl = (stream: string): string[] => [`$JS.FC.${stream}.*.*`, `$JS.FC.*.*.${stream}.*.*`];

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
  ...flowControl(stream),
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

/** The subjects to publish to, with repeats. */
export function jetStreamSubjects({ streams = [], kv = [], objectStores = [] }: JetStreamGrant): string[] {
  const subjects = [`${API}.INFO`];
  for (const { name, access, subjects: published = [], consumers = [] } of streams) {
    if (access.includes('publish')) subjects.push(...published);
    if (access.includes('manage')) subjects.push(...manageStream(name));
    if (!access.includes('consume')) continue;
    if (consumers.length === 0) subjects.push(...makeConsumers(name), ...useConsumer(name, '*'));
    for (const consumer of consumers) subjects.push(...useConsumer(name, consumer));
  }
  for (const { name, access } of kv) {
    const stream = `KV_${name}`;
    if (access.includes('read')) {
      subjects.push(...getMessages(stream), `${API}.DIRECT.GET.${stream}`, ...makeConsumers(stream));
    }
    if (access.includes('write')) subjects.push(`$KV.${name}.>`, `${API}.STREAM.INFO.${stream}`);
  }
  for (const { name, access } of objectStores) {
    const stream = `OBJ_${name}`;
    subjects.push(...getMessages(stream));
    if (access.includes('read')) subjects.push(...makeConsumers(stream), `${API}.STREAM.NAMES`);
    if (access.includes('write')) subjects.push(`$O.${name}.>`, `${API}.STREAM.PURGE.${stream}`);
  }
  return subjects;
}

export function jetStreamProblems({ streams = [] }: JetStreamGrant = {}): Problem[] {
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
