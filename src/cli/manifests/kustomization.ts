// We read a folder's files as they are. Where a Kustomization would make something else of them, the reader must know.
import { basename, dirname, relative, resolve, sep } from 'node:path';
import type { Problem } from '../../jwt/problem.ts';
import { STANDARD_INPUT, displayName } from '../text.ts';
import type { Findings, Source } from './findings.ts';

export interface Kustomization {
  fields: Record<string, unknown>;
  source: Source;
}

/** Whatever these say, our objects, Secrets and Namespaces stay as they are written. */
const HARMLESS = [
  ...['apiVersion', 'kind', 'metadata', 'resources', 'bases', 'buildMetadata', 'sortOptions', 'images', 'replicas'],
  ...['configMapGenerator', 'generatorOptions', 'crds', 'openapi', 'configurations'],
];

const isKustomizationFile = (path: string): boolean => /^(kustomization\.ya?ml|Kustomization)$/.test(basename(path));

/** In its own file, it needs neither kind nor apiVersion. */
export function isKustomization({ apiVersion, kind }: Record<string, unknown>, file: string): boolean {
  if (typeof apiVersion === 'string') return apiVersion.startsWith('kustomize.config.k8s.io/');
  return kind === 'Kustomization' || isKustomizationFile(file);
}

const isWithin = (folder: string, path: string): boolean => path === folder || path.startsWith(folder + sep);
const folderOf = ({ source }: Kustomization): string => resolve(dirname(source.file));

function resourcesOf(kustomization: Kustomization): { path: Problem['path']; target: string }[] {
  return ['resources', 'bases'].flatMap((field) => {
    const listed = kustomization.fields[field];
    return (Array.isArray(listed) ? listed : []).map((entry, index) => {
      return { path: [field, index], target: resolve(folderOf(kustomization), String(entry)) };
    });
  });
}

/** The paths, and every folder above one of them. */
function withFolders(paths: Iterable<string>): Set<string> {
  const all = new Set<string>();
  for (let path of paths) for (; !all.has(path); path = dirname(path)) all.add(path);
  return all;
}

/** `read` are the files that were read, and `ours` those among them that have one of our objects. */
export function warnOfKustomizations(all: Kustomization[], read: string[], ours: string[], findings: Findings): void {
  if (all.length === 0) return;
  const wasRead = withFolders(read.map((file) => resolve(file)));
  const ourFiles = ours.map((file) => resolve(file));
  const listed = new Set(all.flatMap(resourcesOf).map(({ target }) => target));
  // A file belongs to the nearest Kustomization above it.
  const innermostFirst = all.toSorted((a, b) => folderOf(b).length - folderOf(a).length);
  const ownerOf = (file: string): Kustomization | undefined =>
    innermostFirst.find((each) => isWithin(folderOf(each), file));

  for (const kustomization of all) {
    const { fields, source } = kustomization;
    const [folder, resources] = [folderOf(kustomization), resourcesOf(kustomization)];
    const warn = (path: Problem['path'], what: string): void => {
      const message = `${what}, since this command does not run kustomize; pipe in what "kubectl kustomize ${dirname(source.file)}" prints, with - as the path`;
      findings.add('warning', source, { path, message });
    };
    // What is piped in has no folder, so its list of files cannot be compared with anything.
    const piped = source.file === displayName(STANDARD_INPUT);
    const unread = resources.filter(({ target }) => !piped && !wasRead.has(target));
    for (const { path } of unread) warn(path, 'is not read');
    const reach = [folder, ...resources.map(({ target }) => target)];
    // One for other workloads is none of our concern. A Component patches whatever includes it.
    const concernsUs = ourFiles.some((file) => reach.some((path) => isWithin(path, file)));
    if (!concernsUs && unread.length === 0 && fields.kind !== 'Component') continue;
    const changes = Object.keys(fields).filter((field) => !HARMLESS.includes(field));
    for (const field of changes) warn([field], 'does more than list files, and is not applied');
    for (const file of ourFiles.filter((each) => !piped && !listed.has(each) && ownerOf(each) === kustomization)) {
      warn(['resources'], `does not list ${relative(folder, file)}, which is read all the same`);
    }
  }
}
