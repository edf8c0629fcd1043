// The two builds that the benchmark compares.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Release, buildRelease } from '../test/e2e/released/release.ts';
import { repositoryPath } from '../test/testbed/paths.ts';
import { buildBundle } from '../test/testbed/product.ts';

export type Build = Release;

/** The flags that its image gives to Node. */
export function nodeArgsOf({ root }: Build): string[] {
  const dockerfile = readFileSync(join(root, 'Dockerfile'), 'utf8');
  const entryPoint: string[] = JSON.parse([...dockerfile.matchAll(/^ENTRYPOINT (.*)$/gm)].at(-1)![1]!);
  return entryPoint.filter((word) => word.startsWith('--'));
}

let ours: Promise<Build> | undefined;
let theirs: Promise<Build> | undefined;

/** The sources as they are now. */
export const currentBuild = (): Promise<Build> =>
  (ours ??= buildBundle().then((bundle) => ({ root: repositoryPath('.'), bundle })));

/** The last release, or the commit that BASELINE names. */
export const baselineBuild = (): Promise<Build> => (theirs ??= buildRelease(process.env.BASELINE || undefined));
