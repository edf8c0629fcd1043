// A spec from which faulty parts are cut, so that checking can go on to what they would hide.
import { isObject } from '../../common/json.ts';
import type { Path } from '../../jwt/problem.ts';
import type { Manifest } from '../manifests/manifests.ts';
import { valueAt } from '../manifests/yaml.ts';

/** Keeps the place of an item that was cut from a list. */
const GAP = Symbol('gap');

function withoutGaps(value: unknown): unknown {
  if (Array.isArray(value)) return value.filter((item) => item !== GAP).map(withoutGaps);
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, withoutGaps(member)]));
}

const startsWith = (path: Path, prefix: Path): boolean => prefix.every((step, index) => path[index] === step);

/** All paths start at the object. Except for `asWritten`'s argument, they count list items as the file does. */
export class WorkingSpec {
  readonly manifest: Manifest;
  /** The fields of `spec` in which something was cut for a fault. */
  readonly damaged = new Set<string | number>();
  /** Too little is left of it to check. */
  unusable = false;
  readonly #root: { spec: unknown };
  readonly #cuts: Path[] = [];

  constructor(manifest: Manifest) {
    this.manifest = manifest;
    this.#root = { spec: manifest.spec };
  }

  get spec(): unknown {
    return this.#root.spec === this.manifest.spec ? this.manifest.spec : withoutGaps(this.#root.spec);
  }

  valueAt(path: Path): unknown {
    return valueAt(this.#root, path);
  }

  /** Turns a path into `spec` as it is now into the path of that field in the file. */
  asWritten(path: Path): Path {
    let parent: unknown = this.#root;
    return path.map((step) => {
      let written = step;
      if (Array.isArray(parent) && typeof step === 'number' && parent.includes(GAP)) {
        written = parent.flatMap((item, index) => (item === GAP ? [] : index))[step] ?? step;
      }
      parent = valueAt(parent, [written]);
      return written;
    });
  }

  /** Whether a problem here may come from a cut and not from the file. */
  isNearCut(path: Path): boolean {
    return path.length > 1 && this.#cuts.some((cut) => startsWith(cut, path) || startsWith(path, cut));
  }

  /** Takes out a field whose absence causes no problem. False where there is no such field. */
  omit(path: Path): boolean {
    const step = path.at(-1) ?? '';
    const value = this.valueAt(path);
    if (path.length < 2 || value === undefined || value === GAP) return false;
    const parent = this.#parentToEdit(path) as Record<string | number, unknown>;
    if (Array.isArray(parent)) parent[step as number] = GAP;
    else delete parent[step];
    return true;
  }

  /** As `omit`, and nothing more is said about what contains the field. */
  remove(path: Path): boolean {
    const found = this.omit(path);
    if (found) this.#cuts.push(path);
    return found;
  }

  /** Cuts the field, or the one around it where it is missing. False where only the whole spec is left to cut. */
  cutFault(path: Path): boolean {
    if (this.#cuts.some((cut) => cut.length < path.length && startsWith(path, cut))) return true;
    for (let length = path.length; length > 1; length--) {
      if (!this.remove(path.slice(0, length))) continue;
      this.damaged.add(path[1] ?? '');
      if (path[1] === 'ttl') this.remove(['spec', 'renewBefore']);
      return true;
    }
    return false;
  }

  rename(path: Path, name: string): void {
    const parent = this.#parentToEdit(path);
    if (!isObject(parent) || parent[name] !== undefined) return;
    parent[name] = this.valueAt(path);
    this.remove(path);
    // The guess may be wrong, so nothing is said about the field under its new name.
    this.#cuts.push(path.with(-1, name));
  }

  /** The spec is copied at the first edit, which most never get. */
  #parentToEdit(path: Path): unknown {
    if (this.#root.spec === this.manifest.spec) this.#root.spec = structuredClone(this.manifest.spec);
    return this.valueAt(path.slice(0, -1));
  }
}
