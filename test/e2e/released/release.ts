// The last release, built from this repository's history. Whatever it stored must open unchanged.
import { spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { repositoryPath } from '../../testbed/paths.ts';
import { run, temporaryDirectory } from '../../testbed/process.ts';

const RELEASED_COMMIT = '07198ea9ed8e92bb753a52eb01c214bf1210750e';

const inHistory =
  spawnSync('git', ['cat-file', '-e', `${RELEASED_COMMIT}^{commit}`], { cwd: repositoryPath() }).status === 0;
const ABSENT = `The released commit ${RELEASED_COMMIT} is not in this checkout; run \`git fetch --unshallow\`.`;

/** For `skipIf`. In CI the history must be there, so the tests fail instead. */
export const withoutHistory = !inHistory && !process.env.CI;
if (withoutHistory) console.warn(`${ABSENT} The tests that need it are skipped.`);

export interface Release {
  /** Its files. */
  root: string;
  bundle: string;
}

/** It is bundled with today's packages, so that nothing has to be installed. Only this needs @kubernetes/client-node. */
export async function buildRelease(commit = RELEASED_COMMIT): Promise<Release> {
  if (!inHistory) throw new Error(ABSENT);
  const root = temporaryDirectory('release');
  const archive = join(root, 'release.tar');
  await run('git', ['archive', `--output=${archive}`, commit], { cwd: repositoryPath() });
  await run('tar', ['-xf', archive], { cwd: root });
  symlinkSync(repositoryPath('node_modules'), join(root, 'node_modules'));
  const bundle = join(root, 'nats-jwt-operator.mjs');
  await run(process.execPath, [join(root, 'scripts/build.mjs'), bundle]);
  return { root, bundle };
}
