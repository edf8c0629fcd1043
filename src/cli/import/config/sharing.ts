// Exports and imports of a server configuration, in the stricter form that JWTs need.
import type { ExportSpec, ImportSpec } from '../../../api/sharing.ts';
import { compact, unique } from '../../../issuance/compare.ts';
import { quote } from '../../../jwt/problem.ts';
import { contains } from '../../../jwt/subjects.ts';
import type { Conversion } from '../conversion.ts';
import { asDuration } from '../units.ts';
import type { AccountKeys } from './account-keys.ts';
import type { ListedAccount } from './accounts.ts';
import type { Server } from './server.ts';
import {
  Settings,
  type Value,
  asFlag,
  asInteger,
  asNanoseconds,
  asPercentage,
  asText,
  asTexts,
  fault,
} from './value.ts';

type SharedType = 'stream' | 'service';

/** Accounts go by their names in the file. `allowed` is empty for a public export. */
type ListedExport = Omit<ExportSpec, 'allowedAccounts'> & { allowed: string[] };
export type ListedImport = Omit<ImportSpec, 'accountRef'> & { from: string; by: string };

const RESPONSE_TYPES = new Map<string, ExportSpec['response_type']>([
  ['single', undefined],
  ['singleton', undefined],
  ['stream', 'Stream'],
  ['chunk', 'Chunked'],
  ['chunked', 'Chunked'],
]);

function typeOf(entry: Value, stream: Value | undefined, service: Value | undefined): [SharedType, Value] {
  if (stream && !service) return ['stream', stream];
  if (service && !stream) return ['service', service];
  throw fault(entry, 'give exactly one of stream and service');
}

function responseType(value: Value, what: string): ExportSpec['response_type'] {
  const text = asText(value, what).toLowerCase();
  if (!RESPONSE_TYPES.has(text)) throw fault(value, `${what} must be singleton, stream or chunked`);
  return RESPONSE_TYPES.get(text);
}

function latency(value: Value): ExportSpec['service_latency'] {
  if (typeof value.data === 'string') return { sampling: 100, results: asText(value, 'latency') };
  const settings = new Settings(value, 'latency', { sampling: [], subject: [] });
  const results = settings.read('subject', asText);
  if (!results) throw fault(value, 'latency needs a subject');
  const written = settings.get('sampling')?.data;
  const byHeader = typeof written === 'string' && written.trim().toLowerCase() === 'headers';
  return { sampling: byHeader ? 'headers' : (settings.read('sampling', asPercentage) ?? 100), results };
}

function requireAccount(place: Value, name: string, known: ReadonlyMap<string, string>): string {
  if (known.has(name)) return name;
  throw fault(place, `there is no account ${quote(name)}; add it to accounts, or correct the name`);
}

function readExport(entry: Value, known: ReadonlyMap<string, string>): ListedExport {
  const settings = new Settings(entry, 'an export', {
    stream: [],
    service: [],
    accounts: [],
    latency: [],
    account_token_position: [],
    allow_trace: [],
    response_type: ['response'],
    response_threshold: ['threshold', 'response_max_time', 'response_time'],
  });
  const [type, subject] = typeOf(entry, settings.get('stream'), settings.get('service'));
  return {
    subject: asText(subject, type),
    type,
    allowed: asTexts(settings.get('accounts'), 'an account name').map((name) => requireAccount(entry, name, known)),
    response_type: settings.read('response_type', responseType),
    response_threshold: asDuration(settings.read('response_threshold', asNanoseconds)),
    service_latency: settings.read('latency', latency),
    account_token_position: settings.read('account_token_position', asInteger),
    allow_trace: settings.read('allow_trace', asFlag),
  };
}

function readImport(entry: Value, by: string, known: ReadonlyMap<string, string>): ListedImport {
  const names = { stream: [], service: [], prefix: [], to: [], share: [], allow_trace: [] };
  const settings = new Settings(entry, 'an import', names);
  const [type, block] = typeOf(entry, settings.get('stream'), settings.get('service'));
  const source = new Settings(block, `the ${type} of an import`, { account: [], subject: [] });
  const [from, subject] = [source.read('account', asText), source.read('subject', asText)];
  if (!from || !subject) throw fault(block, `the ${type} of an import needs account and subject`);
  // The server reads a prefix only for streams.
  const prefix = type === 'stream' ? settings.read('prefix', asText) : undefined;
  const to = settings.read('to', asText)?.replace(/\{\{\s*[wW]ildcard\s*\(\s*(\d+)\s*\)\s*\}\}/g, '$$$1');
  if (prefix && to) throw fault(entry, 'an import cannot have both prefix and to; remove one');
  const local = prefix ? `${prefix.replace(/\.$/, '')}.${subject}` : to;
  return {
    from: requireAccount(entry, from, known),
    by,
    subject,
    type,
    local_subject: local === subject ? undefined : local,
    share: type === 'service' && settings.read('share', asFlag),
    allow_trace: settings.read('allow_trace', asFlag),
  };
}

const serves = (offer: ListedExport, { type, subject }: ListedImport | ListedExport): boolean =>
  offer.type === type && contains(offer.subject, subject);

const withToken = (subject: string, position: number, token: string): string =>
  subject
    .split('.')
    .map((each, index) => (index === position - 1 ? token : each))
    .join('.');

/**
 * In a configuration file, the token at `account_token_position` holds the importer's name. Under JWTs it would hold
 * its key. So each importer gets a private export of its own instead, and its subjects stay as they are.
 */
function perImporter(offer: ListedExport, imported: ListedImport[]): ListedExport[] {
  const { account_token_position: position = 0, ...rest } = offer;
  const importers = imported.filter((each) => serves(offer, each) && each.subject.split('.')[position - 1] === each.by);
  return unique(importers.map(({ by }) => by)).map((name) => ({
    ...rest,
    subject: withToken(offer.subject, position, name),
    allowed: [name],
  }));
}

/** A JWT cannot hold an export inside another, so the outer one takes over the inner one's importers. */
function withoutNested(
  offers: ListedExport[],
  imported: ListedImport[],
  remark: (text: string) => void,
): ListedExport[] {
  const isInside = (inner: ListedExport, index: number): boolean =>
    offers.some((outer, at) => at !== index && serves(outer, inner) && (at > index || !serves(inner, outer)));
  const kept = offers.filter((offer, index) => !isInside(offer, index));
  for (const inner of offers.filter(isInside)) {
    const outer = kept.find((each) => serves(each, inner));
    if (!outer) continue;
    const importers = imported.filter((each) => serves(inner, each)).map(({ by }) => by);
    const added = outer.allowed.length > 0 ? unique(importers).filter((name) => !outer.allowed.includes(name)) : [];
    outer.allowed.push(...added);
    outer.response_type ??= inner.response_type;
    const widened = added.length > 0 ? `, which now also allows ${added.map(quote).join(', ')}` : '';
    remark(`a JWT cannot nest exports, so ${quote(inner.subject)} is merged into ${quote(outer.subject)}${widened}`);
  }
  return kept;
}

export interface Sharing {
  exports?: ExportSpec[];
  imports?: ImportSpec[];
}

/** The imports of each account. `objectNames` goes by the accounts' names in the file. */
export function readImports(accounts: ListedAccount[], objectNames: ReadonlyMap<string, string>): ListedImport[][] {
  return accounts.map(({ name, imports }) => imports.map((entry) => readImport(entry, name, objectNames)));
}

/** The importer's clients keep the subject that they know, even where the exporter's now holds a key. */
function renamedImport({ from, by, ...spec }: ListedImport, keys: AccountKeys): Omit<ImportSpec, 'accountRef'> {
  const subject = keys.subject(from, spec.subject);
  const local = keys.withHashes(spec.local_subject ?? spec.subject);
  return { ...spec, subject, local_subject: local === subject ? undefined : local };
}

/** The result goes by the accounts' names in the file. */
export function convertSharing(
  { accounts, systemAccount }: Pick<Server, 'accounts' | 'systemAccount'>,
  imports: ListedImport[][],
  objectNames: ReadonlyMap<string, string>,
  keys: AccountKeys,
  out: Conversion,
): Map<string, Sharing> {
  const reference = (name: string): { name: string } => ({ name: objectNames.get(name) as string });
  const allImports = imports.flat();
  const exports = accounts.map(({ name, exports }) => {
    const remark = (text: string): void => out.remark('changed', `account ${quote(name)}`, text);
    const imported = exports.length > 0 ? allImports.filter(({ from }) => from === name) : [];
    const offers = exports.flatMap((entry) => {
      const offer = readExport(entry, objectNames);
      const position = offer.account_token_position;
      if (!position) return [offer];
      if (name !== systemAccount || !keys.positions(name, offer.subject).includes(position - 1)) {
        remark(`${quote(offer.subject)} has account_token_position, and became one private export per importer`);
        return perImporter(offer, imported);
      }
      // The server's own subjects do change from names to keys, and `*` stands for the importer's.
      for (const entry of imported.filter((each) => serves(offer, each))) {
        entry.local_subject ??= entry.subject;
        entry.subject = withToken(entry.subject, position, '*');
      }
      return [{ ...offer, allowed: [] }];
    });
    return withoutNested(offers, imported, remark);
  });
  return new Map(
    accounts.map(({ name }, index) => [
      name,
      compact({
        exports: exports[index]?.map(({ allowed, ...spec }) => ({
          ...spec,
          subject: keys.subject(name, spec.subject),
          allowedAccounts: allowed.map(reference),
        })),
        imports: imports[index]?.map((each) => ({ accountRef: reference(each.from), ...renamedImport(each, keys) })),
      }),
    ]),
  );
}
