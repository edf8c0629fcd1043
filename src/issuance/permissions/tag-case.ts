// Tags are signed in lower case, as NATS tools write them. Subjects, streams and buckets keep their case.
import { type Path, type Problem, problemsInList, quote } from '../../jwt/problem.ts';

/** For tags as they are written. `used` has the keys whose values a scope puts into subjects. */
export function tagCaseWarnings(path: Path, tags: string[] | undefined, used: string[]): Problem[] {
  return problemsInList(path, tags, (written) => {
    const tag = written.trim();
    const value = tag.slice(tag.indexOf(':') + 1);
    const signed = tag.toLowerCase();
    return (
      value !== value.toLowerCase() &&
      used.some((key) => signed.startsWith(`${key}:`)) &&
      `${quote(tag)} is signed as ${quote(signed)}, so the scope's subjects have ${quote(value.toLowerCase())} and not ${quote(value)}; use a lower-case name, or write ${quote(value)} in the scope itself`
    );
  });
}
