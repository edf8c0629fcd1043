import { USER } from '../../api/kinds.ts';
import { parseTime } from '../../api/units.ts';
import type { NatsUser } from '../../api/user.ts';
import { type Cluster, withCluster } from '../cluster.ts';
import { CommandError, ExitCode } from '../failure.ts';
import type { InspectFlags } from '../flags.ts';
import { note, paint, print, printJson, shown, warn } from '../terminal.ts';
import { relativeTime, timeSpan } from '../time-spans.ts';
import { type FoundConnections, allConnections, connectionsOfUsers, whyNotAsked } from './find.ts';
import type { ServerFlags } from './flags.ts';
import type { Row } from './rows.ts';
import { type Access, readAccess } from './servers.ts';

/** A client chooses its own name and library, and one must not push the other rows' columns off the screen. */
const WIDEST_CLIENT_TEXT = 40;

function clipped(text: string): string {
  const characters = [...shown(text)];
  return characters.length > WIDEST_CLIENT_TEXT
    ? `${characters.slice(0, WIDEST_CLIENT_TEXT - 1).join('')}…`
    : characters.join('');
}

function traffic({ messages, bytes }: Row['sent']): string {
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), 4);
  return `${messages}/${power === 0 ? bytes : (bytes / 1024 ** power).toFixed(1)}${['B', 'Ki', 'Mi', 'Gi', 'Ti'][power]}`;
}

function jwtWords({ jwt, jwtEndsAt }: Row, now: number): string {
  const end = parseTime(jwtEndsAt ?? undefined);
  return end && end > now ? `${jwt}, ends ${relativeTime(end, now)}` : (jwt ?? '');
}

/** Servers list a client that logged in with a token under a placeholder, so as not to show the token. */
function loginName({ authorizedUser }: Row): string {
  return authorizedUser === '[REDACTED]' ? 'a token login' : (authorizedUser ?? 'somebody');
}

const COLUMNS: Record<string, (row: Row, now: number) => string> = {
  USER: (row) => row.user ?? `(${clipped(loginName(row))} in ${clipped(row.account ?? row.accountKey)})`,
  CLIENT: ({ name }) => clipped(name),
  ADDRESS: ({ address }) => address,
  LIBRARY: ({ library, type }) => clipped(library || (type === 'nats' ? '' : type)),
  SERVER: ({ server }) => server,
  AGE: ({ start }, now) => timeSpan(Math.max(0, now - Date.parse(start) / 1000)),
  SUBS: ({ subscriptions }) => String(subscriptions),
  SENT: ({ sent }) => traffic(sent),
  RECEIVED: ({ received }) => traffic(received),
  JWT: jwtWords,
};

export function tableOf(rows: Row[], now: number): string[] {
  const headings = Object.keys(COLUMNS);
  const cells = rows.map((row) => Object.values(COLUMNS).map((cell) => shown(cell(row, now)) || '-'));
  const widths = headings.map((heading, column) =>
    cells.reduce((widest, line) => Math.max(widest, line[column]!.length), heading.length),
  );
  return [headings, ...cells].map((line) =>
    line
      .map((text, column) => text.padEnd(widths[column]!))
      .join('  ')
      .trimEnd(),
  );
}

async function connectionsFor(
  cluster: Cluster,
  access: Access,
  who: string | undefined,
  all = false,
): Promise<FoundConnections> {
  if (all) return allConnections(cluster, access);
  if (who === undefined)
    return connectionsOfUsers(cluster, access, await cluster.list<NatsUser>(USER, cluster.namespace));
  return connectionsOfUsers(cluster, access, [await cluster.require<NatsUser>(USER, cluster.nameOf(who))]);
}

export async function runConnections(who: string | undefined, flags: InspectFlags & ServerFlags): Promise<number> {
  if (who !== undefined && flags.allNamespaces) throw new CommandError('give either a user or -A');
  const access = await readAccess(flags);
  const { rows, servers, problems, external } = await withCluster(flags, (cluster) =>
    connectionsFor(cluster, access, who, flags.allNamespaces),
  );
  const reasons = [...problems, ...external.map(whyNotAsked)];
  // An empty list would read as "nobody is connected".
  if (servers.length === 0 && reasons.length > 0) throw new CommandError(reasons.join('\n'));
  if (flags.output === 'json') {
    printJson({ items: rows, servers, problems, externalAccounts: external });
  } else if (rows.length > 0) {
    for (const [index, line] of tableOf(rows, Date.now() / 1000).entries()) {
      print(['replaced', 'revoked'].includes(rows[index - 1]?.jwt ?? '') ? paint('yellow', line) : line);
    }
  } else {
    note('No open connections.');
  }
  for (const account of external) note(`${whyNotAsked(account)}.`);
  for (const problem of problems) warn(`this is incomplete: ${problem}`);
  return problems.length > 0 ? ExitCode.failure : ExitCode.ok;
}
