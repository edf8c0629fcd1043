// What is legal in an account and will not work.
import type { NatsOperator } from '../../api/operator.ts';
import {
  type AccountBody,
  type AccountLimits,
  type Permissions,
  type UserPermissionLimits,
  allEntries,
} from '../../jwt/claims.ts';
import { type Path, type Problem, problemAt } from '../../jwt/problem.ts';
import { contains } from '../../jwt/subjects.ts';
import { parsePlaceholders, templateUses } from '../../jwt/templates.ts';
import { type Requirement, needsVersion } from '../versions.ts';
import { hasJetStream, jetStreamTiers } from './account-limits.ts';
import { functionWarnings } from './function-warnings.ts';
import { tagCaseWarnings } from './tag-case.ts';

const MQTT_NEEDS_BEARER = 'MQTT clients cannot sign a nonce; set bearer_token';
const REMEDY = 'set it to -1 or a number, or name a rule';

/** `conn` and `leaf` do not apply to users. */
export function zeroLimitWarnings({ conn, leaf, subs, payload }: AccountLimits, path: Path): Problem[] {
  return [
    ...problemAt([...path, 'conn'], !conn && !leaf && `is 0 or absent, so nothing can connect; ${REMEDY}`),
    ...problemAt([...path, 'subs'], !subs && `is 0 or absent, so nothing can subscribe; ${REMEDY}`),
    ...problemAt([...path, 'payload'], !payload && `is 0 or absent, so nothing can be sent; ${REMEDY}`),
  ];
}

function replyOnlyWarning({ pub, resp }: Permissions = {}, path: Path): Problem[] {
  return problemAt(
    [...path, 'resp'],
    resp &&
      !pub?.allow?.length &&
      'with no pub.allow it can publish nothing but replies; list what else it may publish',
  );
}

/** Such as `_INBOX_{{name()}}`. Before NATS 2.11 a placeholder had to be a whole token. */
function hasPlaceholderInToken(permissions: Permissions): boolean {
  return allEntries(permissions)
    .filter((entry) => entry.includes('{{'))
    .flatMap((entry) => entry.split('.'))
    .some((token) => parsePlaceholders(token).some(({ text }) => text !== token));
}

/** Earlier servers may hold the subscriptions that they make for an MQTT client to its allow list. */
const ALLOWS_MQTT_SUBJECTS: Requirement = { since: '2.11.17', missingFrom: '2.12', againSince: '2.12.8' };
const MQTT_SUBJECTS = ['$MQTT.sub.>', '$MQTT.deliver.pubrel.>'];

function mqttQosWarning(operator: NatsOperator | undefined, { sub }: Permissions, path: Path): Problem[] {
  const { allow = [] } = sub ?? {};
  const lacking = MQTT_SUBJECTS.filter((subject) => allow.length > 0 && !allow.some((each) => contains(each, subject)));
  const what = `an MQTT subscription with QoS 1 or 2 and no allow entry for ${lacking.join(' and ')}`;
  return needsVersion(operator, ALLOWS_MQTT_SUBJECTS, path, lacking.length > 0, 'refuse it').map(about(what));
}

const about =
  (what: string) =>
  ({ path, message }: Problem): Problem => ({ path, message: `${what} ${message}` });

/** For a user's claims or a scope's template, given the account's limits. `path` leads to the user's or scope's fields. */
export function rightsWarnings(
  operator: NatsOperator | undefined,
  rights: UserPermissionLimits,
  limits: AccountLimits,
  path: Path,
): Problem[] {
  const types = rights.allowed_connection_types ?? [];
  const typesField = [...path, 'allowed_connection_types'];
  const mqtt = types.some((type) => type.startsWith('MQTT'));
  const leaf = types.some((type) => type.startsWith('LEAFNODE'));
  const onlyLeaves = !limits.conn && Boolean(limits.leaf);
  const storesMqtt = jetStreamTiers(limits).some((tier) => tier.disk_storage && !tier.max_bytes_required);
  const usesJetStream = rights.pub?.allow?.includes('$JS.API.INFO');
  return [
    ...replyOnlyWarning(rights, [...path, 'permissions']),
    ...problemAt(typesField, mqtt && !rights.bearer_token && MQTT_NEEDS_BEARER),
    ...problemAt(
      typesField,
      mqtt && !storesMqtt && "MQTT needs JetStream; set the account's limits.disk_storage, without max_bytes_required",
    ),
    ...problemAt(typesField, leaf && !limits.leaf && "the account admits no leaf node; set the account's limits.leaf"),
    ...problemAt(
      typesField,
      !leaf && onlyLeaves && "the account admits only leaf nodes; list LEAFNODE here, or set the account's limits.conn",
    ),
    ...problemAt(
      [...path, 'bearer_token'],
      rights.bearer_token &&
        limits.disallow_bearer &&
        'the account refuses bearer users; remove this, or its limits.disallow_bearer',
    ),
    ...problemAt(
      [...path, 'jetstream'],
      usesJetStream &&
        !hasJetStream(limits) &&
        'the account has no JetStream; set its limits.disk_storage or mem_storage',
    ),
    ...(mqtt ? mqttQosWarning(operator, rights, [...path, 'permissions', 'sub']) : []),
    ...needsVersion(operator, '2.12', [...path, 'proxy_required'], rights.proxy_required),
    ...needsVersion(operator, '2.11', typesField, types.includes('IN_PROCESS')),
    ...needsVersion(operator, '2.11', path, hasPlaceholderInToken(rights)).map(about('a placeholder inside a token')),
  ];
}

export function accountWarnings(
  operator: NatsOperator | undefined,
  body: AccountBody,
  scopeRoles: string[],
  writtenTags: string[] = [],
  loginScopes: number[] = [],
): Problem[] {
  const { limits = {}, exports = [], imports = [], signing_keys = [] } = body;
  const traced = (entries: { allow_trace?: boolean }[]): boolean => entries.some((entry) => entry.allow_trace);
  const storageless = jetStreamTiers(limits).some((tier) => (tier.streams ?? tier.consumer) && !hasJetStream(tier));
  const usedTags = signing_keys.flatMap((entry) =>
    typeof entry === 'string' ? [] : templateUses(entry.template).accountTags,
  );
  return [
    ...zeroLimitWarnings(limits, ['spec', 'limits']),
    ...problemAt(
      ['spec', 'limits', limits.tiered_limits ? 'tiered_limits' : 'streams'],
      storageless && 'JetStream stays off without storage; set disk_storage or mem_storage',
    ),
    ...replyOnlyWarning(body.default_permissions, ['spec', 'default_permissions']),
    ...scopeRoles.flatMap((role, index) => {
      const scope = signing_keys.find((entry) => typeof entry !== 'string' && entry.role === role);
      const template = typeof scope === 'object' ? scope.template : undefined;
      const warnings = template ? rightsWarnings(operator, template, limits, ['spec', 'scopes', index]) : [];
      // A client that logs in with a password or a token signs nothing.
      return loginScopes.includes(index) ? warnings.filter(({ message }) => message !== MQTT_NEEDS_BEARER) : warnings;
    }),
    ...tagCaseWarnings(['spec', 'tags'], writtenTags, usedTags),
    ...needsVersion(operator, '2.10', ['spec', 'authorization'], body.authorization),
    ...needsVersion(operator, '2.11', ['spec', 'trace'], body.trace),
    ...needsVersion(operator, '2.11', ['spec', 'cluster_traffic'], body.cluster_traffic),
    ...needsVersion(operator, '2.11', ['spec', 'exports'], traced(exports)).map(about('allow_trace')),
    ...needsVersion(operator, '2.11', ['spec', 'imports'], traced(imports)).map(about('allow_trace')),
    ...functionWarnings(operator, body),
  ];
}
