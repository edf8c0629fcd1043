// The part of a NATS server's configuration that we render.
import type { ResolverSpec } from '../../api/operator.ts';
import { durationSeconds } from '../../api/units.ts';

export interface AuthConf {
  operatorJwt: string;
  systemAccount: string;
  resolver: ResolverSpec;
  /** Account JWTs by public key. */
  preload: Record<string, string>;
  defaultSentinel?: string;
}

/** Single quotes take everything but themselves literally; double quotes know `\x` escapes. */
function confString(text: string): string {
  if (/^[\w./-]+$/.test(text)) return `'${text}'`;
  const escape = (character: string): string =>
    [...Buffer.from(character)].map((byte) => `\\x${byte.toString(16).padStart(2, '0')}`).join('');
  return `"${text.replace(/[^\w./ -]/gu, escape)}"`;
}

/** The server reads Go durations, which have no days. */
function confDuration(text: string): string {
  return /[dwy]/.test(text) ? `"${durationSeconds(text)}s"` : `"${text}"`;
}

// The defaults give the bytes that the Go operator wrote, so taking over reloads no server.
function resolverLines(resolver: ResolverSpec): string[] {
  const { type = 'full', dir = './jwt', interval = '2m', timeout = '5s', allow_delete = true } = resolver;
  if (type === 'memory') return ['resolver: MEMORY'];
  const full = type === 'full';
  const options = [
    `type: ${type}`,
    `dir: ${confString(dir)}`,
    full && `allow_delete: ${allow_delete}`,
    full && resolver.hard_delete && 'hard_delete: true',
    full && `interval: ${confDuration(interval)}`,
    `timeout: ${confDuration(timeout)}`,
    resolver.limit && `limit: ${resolver.limit}`,
    resolver.ttl && `ttl: ${confDuration(resolver.ttl)}`,
  ];
  return ['resolver {', ...options.filter(Boolean).map((option) => `\t${option}`), '}'];
}

export function renderAuthConf({ operatorJwt, systemAccount, resolver, preload, defaultSentinel }: AuthConf): string {
  return [
    `operator: ${operatorJwt}`,
    `system_account: ${systemAccount}`,
    ...(defaultSentinel ? [`default_sentinel: ${defaultSentinel}`] : []),
    ...resolverLines(resolver),
    'resolver_preload: {',
    ...Object.keys(preload)
      .sort()
      .map((account) => `\t${account}: ${preload[account]},`),
    '}',
    '',
  ].join('\n');
}
