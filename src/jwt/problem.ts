import { type KeyKind, isPublicKey, keyLetter, withArticle } from './keys.ts';
import { redact } from './redact.ts';

export type Path = (string | number)[];

/** One fault in a claim. The message says what is wrong and what to do; it does not repeat the path. */
export interface Problem {
  path: Path;
  message: string;
}

const MAX_QUOTED_LENGTH = 200;
const PART_OF_SEED = /S[OAUNCX].{50}/;

/** Quotes a user's text for a message, short and without anything that looks like a seed or a token. */
export function quote(text: string): string {
  // Stricter than in logs, which have to keep a `jti`: people paste seeds cut short, and run into other text.
  const hideSeed = (run: string): string => (PART_OF_SEED.test(run) && !isPublicKey(run) ? '<hidden>' : run);
  const safe = redact(text, '<hidden>').replace(/[A-Z2-7]+/g, hideSeed);
  return JSON.stringify(safe.length > MAX_QUOTED_LENGTH ? `${safe.slice(0, MAX_QUOTED_LENGTH)}…` : safe);
}

/** Gives `spec.exports[0].subject` or `spec.mappings["orders.*"]`. */
export function formatPath(path: readonly (string | number)[]): string {
  return path
    .map((step, index) => {
      if (typeof step === 'number') return `[${step}]`;
      // The length keeps seeds out of the unquoted form.
      if (!/^[A-Za-z_]\w{0,49}$/.test(step)) return `[${quote(step)}]`;
      return index === 0 ? step : `.${step}`;
    })
    .join('');
}

/** One problem, or none if there is no message. */
export function problemAt(path: Path, message: string | undefined | false): Problem[] {
  return message ? [{ path, message }] : [];
}

/** Puts `prefix` before the path of each problem. */
export function under(prefix: Path, problems: Problem[]): Problem[] {
  return problems.map(({ path, message }) => ({ path: [...prefix, ...path], message }));
}

/** Checks each item of the list at `path`. */
export function problemsInList<T>(
  path: Path,
  items: readonly T[] | undefined,
  check: (item: T, index: number) => string | undefined | false,
): Problem[] {
  const problems: Problem[] = [];
  items?.forEach((item, index) => {
    const message = check(item, index);
    if (message) problems.push({ path: [...path, index], message });
  });
  return problems;
}

/** Never repeats the value: people paste seeds where public keys belong. */
export function publicKeyProblem(text: string, kind: KeyKind): string | undefined {
  if (isPublicKey(text, kind)) return undefined;
  const wanted = `${withArticle(kind)} public key (56 characters, starting with ${keyLetter(kind)})`;
  if (/^\s*S[OAUNX][A-Z2-7]{56}\s*$/.test(text)) {
    return `this is a seed, which is secret; give ${wanted} and replace the exposed key`;
  }
  if (isPublicKey(text)) return `this is another kind of key; give ${wanted}`;
  return `this is not a public key, or it has a typing error; give ${wanted}`;
}
