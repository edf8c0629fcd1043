// The report as text for a terminal, and as Markdown for a pull request.
import { counted } from '../manifests/findings.ts';
import { type Style, paint, shown } from '../terminal.ts';
import type { Access, Change, Report } from './report.ts';

type Sign = '+' | '-' | '~' | '!' | ' ';
type Line = [sign: Sign, text: string];

/** Objects to which the very same happens, as to the users of one rule. */
interface Group {
  sign: Sign;
  titles: string[];
  lines: Line[];
}

const SIGNS = { created: '+', changed: '~', deleted: '-' } as const;
const STYLES: Partial<Record<Sign, Style>> = { '+': 'green', '-': 'red', '!': 'yellow' };

function accessText({ action, subject, queue, except }: Access): string {
  const group = queue === undefined ? '' : ` in queue group ${queue}`;
  return `${action} ${subject}${group}${except ? `, except ${except.join(', ')}` : ''}`;
}

function linesOf({ gains = [], loses = [], fields = [], details = [], problem, warnings = [] }: Change): Line[] {
  return [
    ...gains.map((access): Line => ['+', `gains ${accessText(access)}`]),
    ...loses.map((access): Line => ['-', `loses ${accessText(access)}`]),
    ...fields.map(({ field, before, after }): Line => {
      if (before === undefined) return ['+', `${field}: ${after}`];
      return after === undefined ? ['-', `${field}: ${before}`] : ['~', `${field}: ${before} -> ${after}`];
    }),
    ...details.map((text): Line => [' ', text]),
    ...(problem ? [['!', `${problem.reason}: ${problem.message}`] satisfies Line] : []),
    ...warnings.map((text): Line => ['!', `Warning: ${text}`]),
  ];
}

function groupsOf({ changes, brokenImports }: Report): Group[] {
  const groups = new Map<string, Group>();
  for (const change of changes) {
    const { kind, name, action, part } = change;
    const lines = linesOf(change);
    const key = JSON.stringify([kind, action, lines]);
    const group = groups.get(key) ?? { sign: SIGNS[action], titles: [], lines };
    groups.set(key, group);
    group.titles.push(
      `${kind} ${name}${part === undefined ? '' : `, ${part}`}${action === 'changed' ? '' : ` (${action})`}`,
    );
  }
  const broken = brokenImports.map(({ importer, exporter, type, subject }): Line => [
    '-',
    `${importer} does not get ${type} ${subject} from ${exporter}`,
  ]);
  return [
    ...groups.values(),
    ...(broken.length > 0 ? [{ sign: '!' as const, titles: ['Broken imports'], lines: broken }] : []),
  ];
}

function summaryOf({ changed, changes, brokenImports, restartRequired }: Report): string {
  if (!changed) return 'Nothing would change on NATS.';
  const count = (test: (change: Change) => unknown): number =>
    new Set(changes.filter(test).map(({ kind, name }) => `${kind} ${name}`)).size;
  const users = [
    [count(({ credential }) => credential === 'issued'), 'issued'],
    [count(({ credential }) => credential === 'reissued'), 're-issued'],
    [count(({ credential }) => credential === 'revoked'), 'revoked'],
    [count(({ kind, disconnected }) => kind === 'NatsUser' && disconnected), 'disconnected'],
  ].flatMap(([number, what]) => (number ? [`${number} ${what}`] : []));
  const problems = count(({ problem }) => problem);
  return [
    `${counted(count(Boolean), 'object')} affected.`,
    users.length > 0 && `Users: ${users.join(', ')}.`,
    brokenImports.length > 0 && `${counted(brokenImports.length, 'import')} broken.`,
    problems > 0 && `${counted(problems, 'object')} with a problem.`,
    restartRequired.length > 0
      ? `The servers of ${restartRequired.join(', ')} need a restart.`
      : 'No restart is needed.',
  ]
    .filter(Boolean)
    .join(' ');
}

export function toText(report: Report): string {
  const line = ([sign, text]: Line): string => {
    const style = STYLES[sign];
    return `    ${style ? paint(style, `${sign} ${shown(text)}`) : `${sign} ${shown(text)}`}`;
  };
  const blocks = groupsOf(report).map(({ sign, titles, lines }) =>
    [...titles.map((title) => paint('bold', `${sign} ${shown(title)}`)), ...lines.map(line)].join('\n'),
  );
  return [...blocks, [...report.notes.map((text) => `Note: ${shown(text)}`), summaryOf(report)].join('\n')].join(
    '\n\n',
  );
}

/** Anybody's text stands only in such a block, where it cannot become a link, a mention or HTML. */
function fenced(language: string, lines: string[]): string {
  const text = lines.map(shown).join('\n');
  const longest = (text.match(/`+/g) ?? []).reduce((most, { length }) => Math.max(most, length), 2);
  const fence = '`'.repeat(longest + 1);
  return `${fence}${language}\n${text}\n${fence}`;
}

export function toMarkdown(report: Report): string {
  const blocks = groupsOf(report).map(({ titles, lines }) =>
    fenced('diff', [...titles.map((title) => `@@ ${title} @@`), ...lines.map((line) => line.join(' '))]),
  );
  const notes = report.notes.length > 0 ? ['Notes:', fenced('text', report.notes)] : [];
  return ['### Changes on NATS', `**${summaryOf(report)}**`, ...blocks, ...notes].join('\n\n');
}
