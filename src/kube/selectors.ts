import type { KubeObject } from './resources.ts';

type Predicate = (object: KubeObject) => boolean;

/** Whether the server would show an object to a watch with these selectors. */
export function selectorPredicate(labelSelector = '', fieldSelector = ''): Predicate {
  const predicates = [...terms(labelSelector).map(labelPredicate), ...terms(fieldSelector).map(fieldPredicate)];
  return (object) => predicates.every((matches) => matches(object));
}

function terms(selector: string): string[] {
  return selector
    .split(/,(?![^(]*\))/)
    .map((term) => term.trim())
    .filter(Boolean);
}

function labelPredicate(term: string): Predicate {
  const parts = /^(!?)([\w./-]+)(?:\s*(==?|!=)\s*([\w.-]*)|\s+(in|notin)\s*\((.*)\))?$/.exec(term);
  if (!parts) throw new Error(`cannot read "${term}" in a label selector`);
  const [, not, key = '', comparison, value, membership, list] = parts;
  const values = (value ?? list)?.split(',').map((item) => item.trim());
  const negated = not === '!' || comparison === '!=' || membership === 'notin';
  return ({ metadata: { labels = {} } }) =>
    negated !== (Object.hasOwn(labels, key) && (values?.includes(labels[key]!) ?? true));
}

function fieldPredicate(term: string): Predicate {
  const parts = /^([\w.]+)(==?|!=)(.*)$/.exec(term);
  if (!parts) throw new Error(`cannot read "${term}" in a field selector`);
  const [, field = '', comparison, value] = parts;
  const path = field.split('.');
  return (object) => {
    const actual = path.reduce<unknown>((parent, key) => (parent as Record<string, unknown>)?.[key], object);
    return (comparison === '!=') !== (String(actual ?? '') === value);
  };
}
