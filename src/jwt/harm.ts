// Claims that a supported server accepts, and that then crash it or cut its links to other servers.
import type { AccountBody, Import } from './claims.ts';
import { type Problem, problemAt, quote } from './problem.ts';
import { isLiteral } from './subjects.ts';
import { INTEGER, callsIn, callsOf, isIrreversible, numberStars, withoutAccountHashes } from './transforms.ts';

/** The default `max_control_line`, which bounds the subject that a client publishes to. */
const CLIENT_LINE = 4096;
/** A route, gateway or leaf link is closed at a line 16 times as long. One share is left for the rest of the line. */
const LONGEST_RESULT = 15 * CLIENT_LINE;
const LONGEST_SUBJECT = 4 * CLIENT_LINE;

/** For a subject from the JWT that servers pass to each other. */
export function lengthHarm(subject = ''): string | undefined {
  const bytes = Buffer.byteLength(subject);
  if (bytes <= LONGEST_SUBJECT) return undefined;
  return `the subject has ${bytes} bytes, and servers close a link at a line that is too long; keep it within ${LONGEST_SUBJECT}`;
}

/** A source is a destination too: what the weights leave over is mapped to it. */
export function mappingHarm(subject: string): string | undefined {
  return lengthHarm(subject) ?? partitionHarm(subject) ?? growthHarm(subject);
}

function partitionHarm(subject: string): string | undefined {
  // Those versions keep the low 32 bits of the count and divide by them. They skip a partition with no position.
  const dividesByZero = (token: string): boolean =>
    callsIn(token).some(
      ({ name, args: [count = '', position] }) =>
        name === 'partition' && position && INTEGER.test(count) && BigInt.asIntN(32, BigInt(count)) === 0n,
    );
  const token = subject.split('.').find(dividesByZero);
  return token && `${quote(token)} has no partitions, which crashes NATS 2.10 and 2.11; give a count of 1 or more`;
}

function growthHarm(subject: string): string | undefined {
  const copies = new Map<number, number>();
  for (const { name, args } of callsOf(subject)) {
    if (!/^(wildcard|split|slice|left|right)/.test(name)) continue;
    const [position = 0, size = 0] = args.map(Number);
    const dots = name.startsWith('slice') && size > 0 ? 1 / size : 0;
    copies.set(position, (copies.get(position) ?? 0) + 1 + dots);
  }
  // At worst, the token that is copied most fills the client's whole line.
  const longest = Buffer.byteLength(subject) + Math.ceil(Math.max(1, ...copies.values()) * CLIENT_LINE);
  if (longest <= LONGEST_RESULT) return undefined;
  return `${quote(subject)} can give a subject of ${longest} bytes, and servers close a link at a line that is too long; use each * fewer times`;
}

/** Paths are relative to the import. */
export function importHarm(entry: Import): Problem[] {
  const tooLong = (['subject', 'local_subject', 'to'] as const).flatMap((field) =>
    problemAt([field], lengthHarm(entry[field])),
  );
  return tooLong.length > 0 ? tooLong : problemAt([entry.local_subject ? 'local_subject' : 'to'], renamingHarm(entry));
}

/** The subject in the exporter's account and in the importer's, as written. */
function endsOf({ type, subject, to, local_subject: local }: Import): [exported: string, local: string] {
  if (local || !to) return [subject, local || subject];
  return type === 'stream' ? [subject, `${to}.${subject}`] : [to, subject];
}

function renamingHarm(entry: Import): string | undefined {
  const [exported, local] = endsOf(entry);
  if (isLiteral(exported) || exported === local) return undefined;
  // Only some versions replace the hashes first. A service that cannot be reversed merely fails to work.
  const crashes =
    isIrreversible(exported, local) ||
    isIrreversible(withoutAccountHashes(exported, 'hash'), withoutAccountHashes(local, 'hash'));
  if (entry.type === 'stream' && crashes) {
    return `NATS cannot map ${quote(local)} back to ${quote(exported)}, and crashes when a client subscribes; write each wildcard as * or as $1, $2 and so on, and use no other token with {{ }} or with $ and a number`;
  }
  const positions = callsOf(numberStars(local))
    .filter(({ name }) => name === 'wildcard')
    .map(({ args }) => Number(args[0]));
  if (new Set(positions).size === positions.length) return undefined;
  return `${quote(local)} uses one * twice, so subjects grow at each import until servers close a link; use each * once`;
}

/** For claims that were signed earlier and are carried over. It returns `body` itself where nothing is harmful. */
export function withoutHarmfulClaims(body: AccountBody): AccountBody {
  const { imports = [], exports = [], trace } = body;
  const mappings = Object.entries(body.mappings ?? {});
  const safeMappings = mappings.filter(
    ([source, destinations]) => !mappingHarm(source) && !destinations.some(({ subject }) => mappingHarm(subject)),
  );
  const safeImports = imports.filter((entry) => importHarm(entry).length === 0);
  const safeExports = exports.map((entry) =>
    lengthHarm(entry.service_latency?.results) ? { ...entry, service_latency: undefined } : entry,
  );
  const changes: Partial<AccountBody> = {
    ...(safeMappings.length < mappings.length && { mappings: Object.fromEntries(safeMappings) }),
    ...(safeImports.length < imports.length && { imports: safeImports }),
    ...(safeExports.some((entry, index) => entry !== exports[index]) && { exports: safeExports }),
    ...(lengthHarm(trace?.dest) && { trace: undefined }),
  };
  return Object.keys(changes).length > 0 ? { ...body, ...changes } : body;
}
