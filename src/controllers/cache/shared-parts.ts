// Objects of one kind are much alike, and parsing gives each its own copy of every string, list and condition.
import { intern } from '../../common/intern.ts';

type Members = Record<string, unknown>;

/** Returns a value that equals `value` and is made of the parts of `model` wherever the two agree. */
function share(value: unknown, model: unknown): unknown {
  // Equal strings can still be two copies.
  if (Object.is(value, model)) return model;
  // A user and its Secret have the same name, uid and digest, and so has the next version of each.
  if (typeof value === 'string') return intern(value);
  if (typeof value !== 'object' || typeof model !== 'object' || !value || !model) return value;
  if (Array.isArray(value) !== Array.isArray(model)) return value;
  const keys = Object.keys(value);
  let equal = keys.length === Object.keys(model).length;
  for (const key of keys) {
    const known = Object.hasOwn(model, key);
    (value as Members)[key] = share((value as Members)[key], known ? (model as Members)[key] : undefined);
    equal &&= known && Object.is((value as Members)[key], (model as Members)[key]);
  }
  return equal ? model : value;
}

/**
 * Has each result of `make` share its equal parts with the one before it. That needs no table, which would grow, and
 * finds most of what there is to find: lists arrive in order of namespace. Results must not be changed afterwards.
 */
export function withSharedParts<Input, Result>(make: (input: Input) => Result): (input: Input) => Result {
  let last: unknown;
  return (input) => (last = share(make(input), last)) as Result;
}
