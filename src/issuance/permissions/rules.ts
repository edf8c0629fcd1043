// Finding and checking NatsUserRules and NatsAccountRules.
import type { ObjectName } from '../../api/objects.ts';
import type { UserRights } from '../../api/rights.ts';
import {
  ACCOUNT_PRESETS,
  type AccountRuleSpec,
  USER_PRESETS,
  type UserRuleSpec,
  accountRuleSpec,
  userRuleSpec,
} from '../../api/rules.ts';
import { keyOf } from '../../common/object-key.ts';
import { type Path, type Problem, under } from '../../jwt/problem.ts';
import { validateAccount } from '../../jwt/validate-account.ts';
import { memoize } from '../memo.ts';
import { schemaProblems, tagProblems } from '../spec.ts';
import { Verdict, attempt, describeProblems } from '../verdict.ts';
import type { World } from '../world.ts';
import { limitClaims } from './account-limits.ts';
import { permissionClaims, rightsProblems } from './rights.ts';

const RULE_FIELDS: Record<string, string> = {
  'permissions.pub.allow': 'pubAllow',
  'permissions.pub.deny': 'pubDeny',
  'permissions.sub.allow': 'subAllow',
  'permissions.sub.deny': 'subDeny',
  'permissions.resp.max': 'respMax',
  'permissions.resp.ttl': 'respTtl',
  'limits.src': 'src',
  'limits.times': 'times',
  'limits.times_location': 'timesLocation',
};

export const ruleRights = memoize((rule: UserRuleSpec): UserRights => {
  const replies = rule.respMax !== undefined || rule.respTtl !== undefined;
  return {
    permissions: {
      pub: { allow: rule.pubAllow, deny: rule.pubDeny },
      sub: { allow: rule.subAllow, deny: rule.subDeny },
      resp: replies ? { max: rule.respMax, ttl: rule.respTtl } : undefined,
    },
    limits: {
      subs: rule.maxSubscriptions ?? -1,
      data: rule.maxData ?? -1,
      payload: rule.maxPayload ?? -1,
      src: rule.src,
      times: rule.times,
      times_location: rule.timesLocation,
    },
    bearer_token: rule.bearerToken,
    proxy_required: rule.proxyRequired,
    allowed_connection_types: rule.allowedConnectionTypes,
    inboxPrefix: rule.inboxPrefix,
    jetstream: rule.jetstream,
  };
});

function rulePath(path: Path): Path {
  for (const length of [3, 2]) {
    const field = RULE_FIELDS[path.slice(0, length).join('.')];
    if (field) return ['spec', field, ...path.slice(length)];
  }
  return ['spec', ...path];
}

// Placeholders pass here because a scope may use the rule. A user without a scope checks again.
export const userRuleProblems = memoize((rule: UserRuleSpec): Problem[] => {
  const malformed = schemaProblems(userRuleSpec, rule);
  if (malformed.length > 0) return malformed;
  return [
    ...rightsProblems(ruleRights(rule), { templates: true }).map(({ path, message }) => ({
      path: rulePath(path),
      message,
    })),
    ...tagProblems(['spec', 'tags'], rule.tags),
  ];
});

export const accountRuleProblems = memoize((rule: AccountRuleSpec): Problem[] => {
  const malformed = schemaProblems(accountRuleSpec, rule);
  if (malformed.length > 0) return malformed;
  const claims = { limits: limitClaims(rule.limits), default_permissions: permissionClaims(rule.default_permissions) };
  return under(['spec'], validateAccount(claims, ''));
});

function usable<Spec extends object>(
  label: string,
  spec: Spec | undefined,
  problemsOf: (spec: Spec) => Problem[],
  path: Path,
): Spec {
  if (!spec) throw new Verdict('RuleNotFound', `${label} does not exist; apply it, or name another rule`, path);
  const problems = problemsOf(spec);
  if (problems.length === 0) return spec;
  throw new Verdict('RuleInvalid', `${label} has a fault (${describeProblems(problems)}); correct the rule`, path);
}

/** `path` is the field that names the rule. */
export function requireUserRule(world: World, name: ObjectName, path: Path): UserRuleSpec {
  const spec = USER_PRESETS.get(name.name) ?? world.userRule(name)?.spec;
  return usable(`NatsUserRule ${keyOf(name)}`, spec, userRuleProblems, path);
}

export function requireAccountRule(world: World, name: ObjectName, path: Path): AccountRuleSpec {
  const spec = ACCOUNT_PRESETS.get(name.name) ?? world.accountRule(name)?.spec;
  return usable(`NatsAccountRule ${keyOf(name)}`, spec, accountRuleProblems, path);
}

/** For a rule that applies although the object does not name it. `origin` tells the object's author who did. */
export function requireUnnamedRule<Spec>(find: () => Spec, origin: string): Spec {
  const rule = attempt(find);
  if (!(rule instanceof Verdict)) return rule;
  const problems = rule.problems.map(({ path, message }) => ({ path, message: `${message}. ${origin}` }));
  throw rule.reason.startsWith('Rule') ? new Verdict(rule.reason, problems) : rule;
}
