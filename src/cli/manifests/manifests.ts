// From files to our objects, Secrets and Namespaces. Specs are checked later; here only what surrounds them is.
import { namespaceName, objectName } from '../../api/fields.ts';
import { KINDS, type Kind, USER } from '../../api/kinds.ts';
import { API_VERSION, GROUP } from '../../api/names.ts';
import { type ObjectName, requestsIn } from '../../api/objects.ts';
import { isObject } from '../../common/json.ts';
import { keyOf } from '../../common/object-key.ts';
import { unique } from '../../issuance/compare.ts';
import { type Path, type Problem, problemAt, quote } from '../../jwt/problem.ts';
import { progress } from '../terminal.ts';
import { EncodingError, displayName, readText } from '../text.ts';
import { findFiles } from './files.ts';
import { Findings, type Source } from './findings.ts';
import { type Kustomization, isKustomization, warnOfKustomizations } from './kustomization.ts';
import { keepYoungGenerationSmall, requireMemoryFor } from './memory.ts';
import { unknownField, withQuotingHint } from './schema.ts';
import { type SecretFields, readSecret } from './secrets.ts';
import { closest } from './spelling.ts';
import { readDocuments, valueAt } from './yaml.ts';

export interface Manifest {
  kind: Kind;
  metadata: ObjectName & { annotations?: Record<string, string> };
  /** As it was written: not checked yet. */
  spec: unknown;
  source: Source;
}

export interface InputSecret extends SecretFields {
  metadata: ObjectName;
  source: Source;
}

type Fields = Record<string, unknown>;

/** What etcd stores at most. */
const LARGEST_OBJECT = 1.5 * 1024 * 1024;
const OBJECT_FIELDS = ['apiVersion', 'kind', 'metadata', 'spec', 'status'];
const METADATA_FIELDS = [
  ...['name', 'namespace', 'labels', 'annotations', 'finalizers', 'ownerReferences', 'generateName', 'managedFields'],
  ...['uid', 'resourceVersion', 'generation', 'selfLink', 'creationTimestamp', 'deletionTimestamp'],
  'deletionGracePeriodSeconds',
];
const KIND_NAMES = KINDS.map(({ kind }) => kind);

export const idOf = (kind: { kind: string }, name: ObjectName): string => `${kind.kind} ${keyOf(name)}`;

function unknownFields(fields: unknown, known: string[], path: Path): Problem[] {
  const unknown = Object.keys(isObject(fields) ? fields : {}).filter((key) => !known.includes(key));
  return unknown.map((key) => unknownField([...path, key], known, fields));
}

function textMapProblems(object: Fields, path: Path): Problem[] {
  const map = valueAt(object, path) ?? {};
  if (!isObject(map)) return problemAt(path, 'must be a map');
  return Object.entries(map).flatMap(([key, value]) =>
    typeof value === 'string' ? [] : [withQuotingHint({ path: [...path, key], message: 'must be text' }, value)],
  );
}

function nameProblems(field: 'name' | 'namespace', value: unknown): Problem[] {
  const problem = (message: string): Problem[] => [withQuotingHint({ path: ['metadata', field], message }, value)];
  if (value === undefined) return problem('is required');
  if (typeof value !== 'string') return problem('must be text');
  const [schema, rule] =
    field === 'name'
      ? [objectName, '253 lower-case letters, digits, "-" and "."']
      : [namespaceName, '63 lower-case letters, digits and "-"'];
  const valid = schema.safeParse(value).success && !/\.[-.]|-\./.test(value);
  return valid ? [] : problem(`must be at most ${rule}, with a letter or digit at each end`);
}

function duplicateOf({ file, lineOf }: Source): Problem {
  return { path: ['metadata', 'name'], message: `is defined at ${file}:${lineOf([])} too; remove or rename one` };
}

/** Apart from the list's loop, so that the closure does not keep the list alive. */
const placeWithin = ({ file, lineOf }: Source, prefix: Path): Source => ({
  file,
  lineOf: (path) => lineOf([...prefix, ...path]),
});

export class Input {
  readonly findings = new Findings();
  /** By `idOf`. */
  readonly objects = new Map<string, Manifest>();
  /** By `namespace/name`. */
  readonly secrets = new Map<string, InputSecret>();
  /** Labels by namespace. */
  readonly namespaces = new Map<string, Record<string, string>>();
  readonly kustomizations: Kustomization[] = [];
  /** Something could not be read, so an object that seems to be missing may be there. */
  incomplete = false;
  readonly #defaultNamespace: string;

  constructor(defaultNamespace = 'default') {
    this.#defaultNamespace = defaultNamespace;
  }

  addText(file: string, text: string): this {
    // What a failed export leaves, and `render` would revoke all that the file held.
    if (text.trim() === '') this.findings.add('warning', { file, lineOf: () => 1 }, { path: [], message: 'is empty' });
    const shown = progress(`Percent read of ${file}`);
    const onProgress = (characters: number): void => shown.update(Math.floor((100 * characters) / text.length));
    for (const read of readDocuments(text, onProgress)) {
      if ('message' in read) this.addFault(file, read.line, read.message);
      else this.#add(read.value, { file, lineOf: read.lineOf });
    }
    shown.finish();
    return this;
  }

  addFault(file: string, line: number, message: string): void {
    this.incomplete = true;
    this.findings.add('error', { file, lineOf: () => line }, { path: [], message });
  }

  #add(value: unknown, place: Source): void {
    // As for kubectl, `items` makes a list, whatever its kind.
    const isList = isObject(value) && Array.isArray(value.items) && value.spec === undefined;
    const items = isList ? value.items : value;
    if (Array.isArray(items)) {
      const shown = progress('Reading items');
      for (const [index, item] of items.entries()) {
        this.#add(item, placeWithin(place, isList ? ['items', index] : [index]));
        shown.update(index + 1, items.length);
      }
      return shown.finish();
    }
    if (!isObject(value)) {
      const lost = typeof value === 'string' && value.includes(GROUP);
      if (lost) this.addFault(place.file, place.lineOf([]), 'this is one text, not fields; put a space after each ":"');
      return;
    }
    if (isKustomization(value, place.file)) {
      return void this.kustomizations.push({ fields: value, source: { ...place, label: 'Kustomization' } });
    }
    const { name = '?' } = isObject(value.metadata) ? value.metadata : {};
    const shown = (text: unknown): string => (typeof text === 'object' ? '?' : String(text).slice(0, 253));
    const source = { ...place, label: `${shown(value.kind ?? '?')}/${shown(name)}` };
    if (value.apiVersion === 'v1' && value.kind === 'Secret') return this.#addSecret(value, source);
    if (value.apiVersion === 'v1' && value.kind === 'Namespace') return this.#addNamespace(value, source);
    const kind = this.#kindOf(value, source);
    if (kind) this.#addObject(kind, value, source);
  }

  /** A near miss is an error: `render` would take a skipped user for a removed one. */
  #kindOf(object: Fields, source: Source): Kind | undefined {
    const [apiVersion = '', name = ''] = [object.apiVersion, object.kind].map((text) =>
      typeof text === 'string' ? text : '',
    );
    const group = apiVersion.includes('/') ? (apiVersion.split('/')[0] ?? '') : '';
    const ourGroup = apiVersion.includes(GROUP);
    const nearGroup = ourGroup || closest(group, [GROUP]) !== undefined;
    const meant = closest(name, KIND_NAMES);
    const kind = KINDS.find((candidate) => candidate.kind === meant);
    if (!nearGroup && (!kind || group !== '')) {
      const message = `is not ${API_VERSION}, so this object is skipped`;
      if (name === meant) this.findings.add('warning', source, { path: ['apiVersion'], message });
      const headless = !apiVersion && !name && isObject(object.metadata) && isObject(object.spec);
      if (headless) this.findings.add('error', source, { path: [], message: 'needs apiVersion and kind' });
      return undefined;
    }
    const advice = meant ? `did you mean ${meant}?` : `use one of ${KIND_NAMES.join(', ')}`;
    this.#report(source, [
      ...problemAt(['apiVersion'], apiVersion !== API_VERSION && `must be ${API_VERSION}`),
      ...problemAt(['kind'], name !== meant && `${name ? `${quote(name)} is not known` : 'is required'}; ${advice}`),
    ]);
    this.incomplete ||= !kind;
    return kind;
  }

  #nameOf(object: Fields): { namespace: unknown; name: unknown } {
    const namespace = valueAt(object, ['metadata', 'namespace']) ?? '';
    return {
      namespace: namespace === '' ? this.#defaultNamespace : namespace,
      name: valueAt(object, ['metadata', 'name']),
    };
  }

  #addObject(kind: Kind, object: Fields, source: Source): void {
    this.#report(source, [
      ...unknownFields(object, OBJECT_FIELDS, []),
      ...unknownFields(object.metadata, METADATA_FIELDS, ['metadata']),
      ...textMapProblems(object, ['metadata', 'labels']),
      ...textMapProblems(object, ['metadata', 'annotations']),
    ]);
    const { namespace, name } = this.#nameOf(object);
    this.#report(source, [...nameProblems('name', name), ...nameProblems('namespace', namespace)]);
    const { spec = {} } = object;
    if (JSON.stringify(spec).length > LARGEST_OBJECT) {
      return this.#report(source, problemAt(['spec'], 'is larger than the 1.5 MiB that Kubernetes stores; split it'));
    }
    if (name === undefined || typeof name === 'object' || typeof namespace === 'object') return;

    const annotations = requestsIn(object.metadata as Manifest['metadata']);
    const metadata = { namespace: String(namespace), name: String(name), annotations };
    const earlier = this.objects.get(idOf(kind, metadata));
    if (earlier) this.#report(source, [duplicateOf(earlier.source)]);
    else this.objects.set(idOf(kind, metadata), { kind, metadata, spec, source });
  }

  #addSecret(object: Fields, source: Source): void {
    const { namespace, name } = this.#nameOf(object);
    // What SOPS has encrypted is as good as absent.
    if (typeof namespace !== 'string' || typeof name !== 'string' || object.sops) return;
    const metadata = { namespace, name };
    const earlier = this.secrets.get(keyOf(metadata));
    if (earlier) earlier.problems.push(duplicateOf(source));
    else this.secrets.set(keyOf(metadata), { metadata, source, ...readSecret(object) });
  }

  #addNamespace(object: Fields, source: Source): void {
    const { name } = this.#nameOf(object);
    const problems = textMapProblems(object, ['metadata', 'labels']);
    if (typeof name !== 'string' || problems.length > 0) return this.#report(source, problems);
    // Several files may each declare the namespace that they use, but they must agree.
    const earlier = this.namespaces.get(name) ?? {};
    const labels = (valueAt(object, ['metadata', 'labels']) ?? {}) as Record<string, string>;
    for (const [key, value] of Object.entries(labels)) {
      const differs = (valueAt(earlier, [key]) ?? value) !== value;
      const message = 'has another value where this Namespace is defined again; make them agree';
      this.#report(source, problemAt(['metadata', 'labels', key], differs && message));
    }
    this.namespaces.set(name, { ...earlier, ...labels });
  }

  #report(source: Source, problems: Problem[]): void {
    for (const problem of problems) this.findings.add('error', source, problem);
  }
}

export async function readInput(paths: string[], namespace: string, excluded?: string[]): Promise<Input> {
  keepYoungGenerationSmall();
  const input = new Input(namespace);
  const files = await findFiles(paths, excluded);
  const shown = progress('Reading files');
  for (const [index, path] of files.entries()) {
    try {
      input.addText(displayName(path), await readText(path));
    } catch (error) {
      if (!(error instanceof EncodingError)) throw error;
      input.addFault(displayName(path), error.line, error.problem);
    }
    shown.update(index + 1, files.length);
  }
  shown.finish();
  const objects = [...input.objects.values()];
  requireMemoryFor(objects.filter(({ kind }) => kind === USER).length);
  const ours = unique(objects.map(({ source }) => source.file));
  warnOfKustomizations(input.kustomizations, files, ours, input.findings);
  return input;
}
