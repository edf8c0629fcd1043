// A server configuration's permission sets, as NatsUserRules.
import { USER_RULE } from '../../../api/kinds.ts';
import type { UserRuleSpec } from '../../../api/rules.ts';
import { compact } from '../../../issuance/compare.ts';
import { rightsProblems } from '../../../issuance/permissions/rights.ts';
import { ruleRights } from '../../../issuance/permissions/rules.ts';
import { canonicalJson } from '../../../jwt/token.ts';
import type { Conversion } from '../conversion.ts';
import { asCount, asDuration } from '../units.ts';
import { Settings, type Value, asInteger, asNanoseconds, asTexts, fault } from './value.ts';

function direction(value: Value | undefined, what: string): { allow: string[]; deny: string[] } {
  const entries = (list: Value | undefined): string[] =>
    asTexts(list, `a subject of ${what}`).map((entry) => entry.trim().replace(/\s+/g, ' '));
  if (!(value?.data instanceof Map)) return { allow: entries(value), deny: [] };
  const lists = new Settings(value, what, { allow: [], deny: [] });
  return { allow: entries(lists.get('allow')), deny: entries(lists.get('deny')) };
}

function responses(value: Value | undefined): UserRuleSpec {
  if (!value || typeof value.data === 'boolean') return value?.data ? { respMax: 1 } : {};
  const settings = new Settings(value, 'allow_responses', {
    max: ['max_msgs', 'max_messages', 'max_responses'],
    expires: ['expiration', 'ttl'],
  });
  return {
    respMax: asCount(settings.read('max', asInteger)) || 1,
    respTtl: asDuration(settings.read('expires', asNanoseconds)),
  };
}

export function ruleSpec(value: Value): UserRuleSpec {
  const settings = new Settings(value, 'permissions', {
    publish: ['pub', 'import'],
    subscribe: ['sub', 'export'],
    allow_responses: ['publish_allow_responses'],
  });
  const pub = direction(settings.get('publish'), 'publish');
  const sub = direction(settings.get('subscribe'), 'subscribe');
  const spec = compact({
    pubAllow: pub.allow,
    pubDeny: pub.deny,
    subAllow: sub.allow,
    subDeny: sub.deny,
    ...responses(settings.get('allow_responses')),
  });
  // This also refuses {{…}}, which is plain text in the file and would be filled in by a scope.
  const [problem] = rightsProblems(ruleRights(spec));
  if (problem) throw fault(value, `permissions: ${problem.message}`);
  return spec;
}

export interface Rule {
  name: string;
  spec: UserRuleSpec;
}

/** Makes one rule for each variable, and one for each set that is written in place. */
export class Rules {
  readonly #out: Conversion;
  readonly #byData = new Map<Value['data'] | undefined, Rule>();
  readonly #byContent = new Map<string, Rule>();

  constructor(out: Conversion) {
    this.#out = out;
  }

  /** `wish` names the rule where no variable does. */
  for(permissions: Value | undefined, wish: string): Rule {
    const known = this.#byData.get(permissions?.data);
    if (known) return known;
    const spec = permissions ? ruleSpec(permissions) : {};
    const open = Object.keys(spec).length === 0;
    // JSON has no variables, so there equal sets are all that shows a shared role.
    const content = canonicalJson([permissions?.variable, spec]);
    let rule = this.#byContent.get(content);
    if (!rule) {
      const name = permissions?.variable ?? (open ? 'unrestricted' : wish);
      rule = { name: this.#out.names.claim(name, `${name}-rule`), spec };
      this.#out.add(USER_RULE, rule.name, open ? { description: 'May use every subject of its account.' } : spec);
    }
    this.#byContent.set(content, rule);
    this.#byData.set(permissions?.data, rule);
    return rule;
  }
}
