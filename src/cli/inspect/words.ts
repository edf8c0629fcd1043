// Claims in plain words.
import { pointInTime } from '../../api/units.ts';
import { isLabel } from '../../issuance/account/jetstream-sharing.ts';
import { unique } from '../../issuance/compare.ts';
import { jetStreamTiers } from '../../issuance/permissions/account-limits.ts';
import { scopeOf } from '../../jwt/chain.ts';
import type * as jwt from '../../jwt/claims.ts';
import { type EffectiveRights, type Entry, effectiveRights, hasPermissions } from '../../jwt/decide.ts';
import { readable } from '../../jwt/error.ts';
import { exportedSubject, localSubject } from '../../jwt/validate-imports.ts';

/** A heading with its lines. One without lines is left out. */
export type Section = [heading: string, lines: (string | false | undefined)[]];

const amount = (value: number | undefined): string => ((value ?? 0) < 0 ? 'unlimited' : String(value ?? 0));

function listLines(allow: string[] | undefined, deny: string[] = []): string[] {
  const allowed = allow ? (allow.length > 0 ? allow : ['nothing']) : ['anything'];
  return [...allowed, ...deny.map((entry) => `except ${entry}`)];
}

const replyLine = (resp: jwt.Permissions['resp']): string | undefined =>
  resp && `replies: ${amount(resp.max || 1)} per request`;

function rightsSections({ pub, sub, replies }: EffectiveRights): Section[] {
  const texts = (entries: Entry[] | undefined): string[] | undefined => entries?.map(({ effective }) => effective);
  return [
    ['Publishes', [...listLines(texts(pub.allow), texts(pub.deny)), replyLine(replies)]],
    ['Subscribes', listLines(texts(sub.allow), texts(sub.deny))],
  ];
}

/** As written, on one line. */
export function permissionsInBrief({ pub, sub, resp }: jwt.Permissions = {}): string {
  const lists = ({ allow, deny }: jwt.Permission = {}, closed = false): string =>
    listLines(allow?.length ? allow : closed ? [] : undefined, deny).join(', ');
  return [`publishes ${lists(pub, Boolean(resp))}`, `subscribes ${lists(sub)}`, replyLine(resp)]
    .filter(Boolean)
    .join('; ');
}

export function userLimitSections(limits: jwt.UserPermissionLimits): Section[] {
  const { src = [], times = [], allowed_connection_types: types = [] } = limits;
  const windows = times.map(({ start, end }) => `${start}-${end}`).join(', ');
  return [
    ['Limits', [`subscriptions ${amount(limits.subs)}, bytes per message ${amount(limits.payload)}`]],
    [
      'Connects',
      [
        limits.bearer_token
          ? 'with the JWT alone: it is a bearer token, so keep it secret'
          : 'with the JWT and its seed',
        types.length > 0 && `as ${types.join(', ')}`,
        src.length > 0 && `from ${src.join(', ')}`,
        windows && `at ${windows} (${limits.times_location ?? "the server's time zone"})`,
        limits.proxy_required && 'through a trusted proxy',
      ],
    ],
  ];
}

export function userSections(user: jwt.UserClaims, account: jwt.AccountClaims | undefined): Section[] {
  if (!account && !hasPermissions(user.nats)) {
    const limited = user.nats.subs !== undefined || user.nats.payload !== undefined;
    const holder = limited
      ? "the account's default permissions apply, if it has any"
      : 'a scope of the account may give them';
    return [['Permissions', [`none in this JWT; ${holder}`]], ...(limited ? userLimitSections(user.nats) : [])];
  }
  const scope = scopeOf(account, user.iss);
  const rights = readable(() => effectiveRights(user, account));
  return [
    ['Scope', [scope && (scope.role ?? scope.key)]],
    ['Permissions', [rights?.source === 'default' && "the account's defaults"]],
    ...(rights ? [...rightsSections(rights), ...userLimitSections(rights.limits)] : []),
  ];
}

export function limitSections(limits: jwt.AccountLimits = {}): Section[] {
  const names = limits.tiered_limits ? Object.keys(limits.tiered_limits) : [];
  const tiers = jetStreamTiers(limits).flatMap((tier, index) => {
    if (!tier.mem_storage && !tier.disk_storage) return [];
    const storage = `bytes on disk ${amount(tier.disk_storage)}, in memory ${amount(tier.mem_storage)}`;
    const counts = `streams ${amount(tier.streams || -1)}, consumers ${amount(tier.consumer || -1)}`;
    return [`${names[index] ? `${names[index]}: ` : ''}${storage}, ${counts}`];
  });
  return [
    [
      'Limits',
      [
        `connections ${amount(limits.conn)}, leaf servers ${amount(limits.leaf)}, subscriptions ${amount(limits.subs)}`,
        `bytes per message ${amount(limits.payload)}, imports ${amount(limits.imports)}, exports ${amount(limits.exports)}`,
        limits.disallow_bearer && 'no bearer tokens',
      ],
    ],
    ['JetStream', tiers.length > 0 ? tiers : ['off']],
  ];
}

const MOST_REVOCATIONS_SHOWN = 10;

export function accountSections({ nats }: jwt.AccountClaims): Section[] {
  const revoked = Object.entries(nats.revocations ?? {}).sort((a, b) => b[1] - a[1]);
  const more = revoked.length - MOST_REVOCATIONS_SHOWN;
  const keyLine = (key: string | jwt.UserScope): string =>
    typeof key === 'string'
      ? key
      : `${key.key}, scope ${key.role ?? 'with no role'}: ${permissionsInBrief(key.template)}`;
  // A stream that is shared by name comes to a dozen entries, which all have that name.
  const exportLine = ({ name, type, subject, token_req }: jwt.Export): string =>
    `${isLabel(name) ? name : `${type} ${subject}`}, ${token_req ? 'private' : 'public'}`;
  const importLine = (entry: jwt.Import): string => {
    if (isLabel(entry.name)) return `${entry.name} from ${entry.account}`;
    const local =
      localSubject(entry) === exportedSubject(entry) ? '' : ` as ${entry.local_subject ?? localSubject(entry)}`;
    return `${entry.type} ${exportedSubject(entry)} from ${entry.account}${local}`;
  };
  return [
    ['Description', [nats.description, nats.info_url]],
    ...limitSections(nats.limits),
    ['Signing keys', (nats.signing_keys ?? []).map(keyLine)],
    ['Defaults', [hasPermissions(nats.default_permissions) && permissionsInBrief(nats.default_permissions)]],
    ['Exports', unique((nats.exports ?? []).map(exportLine))],
    ['Imports', unique((nats.imports ?? []).map(importLine))],
    [
      'Mappings',
      Object.entries(nats.mappings ?? {}).map(
        ([from, to]) => `${from} to ${to.map(({ subject }) => subject).join(', ')}`,
      ),
    ],
    ['Auth callout', (nats.authorization?.auth_users ?? []).map((key) => `answered by ${key}`)],
    [
      'Revokes',
      [
        ...revoked
          .slice(0, MOST_REVOCATIONS_SHOWN)
          .map(([key, time]) => `${key === '*' ? 'every user' : key} issued up to ${pointInTime(time)}`),
        more > 0 && `and ${more} more`,
      ],
    ],
  ];
}

export function operatorSections({ nats }: jwt.OperatorClaims): Section[] {
  return [
    ['Signing keys', [...(nats.signing_keys ?? []), nats.strict_signing_key_usage && 'identity keys may not sign']],
    ['System account', [nats.system_account]],
    [
      'Servers',
      [
        ...(nats.operator_service_urls ?? []),
        nats.assert_server_version && `NATS ${nats.assert_server_version} or later`,
      ],
    ],
  ];
}
