// What scripts/build.mjs writes: the packages in it, their notices, and stack traces that lead back to the sources.
import { once } from 'node:events';
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { SourceMap, isBuiltin } from 'node:module';
import { type AddressInfo, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import manifest from '../package.json' with { type: 'json' };
import { sourcePositions } from '../src/process/source-map.ts';
import { repositoryPath } from '../test/testbed/paths.ts';
import { run, temporaryDirectory } from '../test/testbed/process.ts';
import { buildBundle } from '../test/testbed/product.ts';

const read = (...path: string[]) => readFileSync(join(...path), 'utf8');
const distinct = (values: string[]) => [...new Set(values)].sort();
const lock = JSON.parse(read(repositoryPath('package-lock.json'))).packages;

let bundle: string;
let maps: any[];
/** The files that have code in the bundle, from the repository's root. */
let sources: string[];
/** Their packages, as keys of the lock file. */
let packages: string[];

beforeAll(async () => {
  bundle = await buildBundle();
  const files = readdirSync(dirname(bundle), { recursive: true, encoding: 'utf8' });
  maps = files.filter((file) => file.endsWith('.map')).map((file) => JSON.parse(read(dirname(bundle), file)));
  sources = distinct(maps.flatMap((map) => map.sources.map((source: string) => source.replace(/^(\.\.\/)+/, ''))));
  packages = distinct(sources.flatMap((source) => /(.*?)(node_modules\/.*)/.exec(source)?.[2] ?? []).map(packageOf));
}, 120_000);

function packageOf(file: string): string {
  return /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)![0];
}

test("package.json's dependencies are the packages that our bundled code imports", () => {
  const imported = sources
    .filter((source) => source.startsWith('src/'))
    .flatMap((source) => ts.preProcessFile(read(repositoryPath(source))).importedFiles)
    .filter(({ fileName }) => !fileName.startsWith('.') && !isBuiltin(fileName))
    .map(({ fileName }) => packageOf(`node_modules/${fileName}`));
  const listed = Object.keys(manifest.dependencies).map((name) => `node_modules/${name}`);
  expect(distinct(imported)).toEqual(listed.sort());
  expect(packages).toEqual(expect.arrayContaining(listed));
});

test('`npm audit --omit=dev` leaves out no bundled package', () => {
  expect(packages.filter((folder) => lock[folder].dev)).toEqual([]);
});

test('the notices name each bundled package at its version, and hold its licence', () => {
  const notices = read(dirname(bundle), 'THIRD-PARTY-NOTICES.txt');
  const named = [...notices.matchAll(/^=+\n(\S+@\S+) \(.*\)\n=+$/gm)].map(([, name]) => name!);
  const bundled = packages.map((folder) => `${folder.replace(/.*node_modules\//, '')}@${lock[folder].version}`);
  expect(distinct(named)).toEqual(distinct(bundled));
  expect(notices).toContain(read(repositoryPath('node_modules/commander/LICENSE')).trim());
});

test("positions are looked up as Node's own SourceMap does it", () => {
  const map = maps.find(({ sources }) => sources.some((source: string) => source.endsWith('src/main.ts')));
  const reference = new SourceMap(map);
  const positions = Array.from({ length: 3000 }, (_, index) => ({ line: 1 + (index % 20), column: 1 + index * 7 }));
  const expected = positions.map(({ line, column }) => {
    const entry: any = reference.findEntry(line - 1, column - 1);
    if (entry.generatedLine !== line - 1) return undefined;
    return `${entry.originalSource}:${entry.originalLine + 1}:${entry.originalColumn + 1}`;
  });
  expect(new Set(expected).size).toBeGreaterThan(100);
  expect(sourcePositions(map, positions)).toEqual(expected);
});

test('a stack trace in the log names source files and lines', async () => {
  const silent = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void silent.close());
  await once(silent, 'listening');
  const folder = temporaryDirectory();
  const kubeconfig = {
    'current-context': 'test',
    contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
    clusters: [{ name: 'test', cluster: { server: `https://127.0.0.1:${(silent.address() as AddressInfo).port}` } }],
    users: [{ name: 'test', user: { token: 'test' } }],
  };
  writeFileSync(join(folder, 'kubeconfig'), JSON.stringify(kubeconfig));
  // Something that the operator calls on a timer fails, once the log is there to take it.
  writeFileSync(
    join(folder, 'fault.cjs'),
    `require('node:v8').getHeapSpaceStatistics = () => {
      if (process.listenerCount('uncaughtException') > 0) throw new Error('a fault');
      return [];
    };`,
  );
  const args = ['operator', '--metrics-bind-address=0', '--health-probe-bind-address=0'];
  const { stderr } = await run(process.execPath, ['--require', join(folder, 'fault.cjs'), bundle, ...args], {
    env: { KUBECONFIG: join(folder, 'kubeconfig') },
    allowFailure: true,
  });

  const { stack } = JSON.parse(stderr.trimEnd().split('\n').at(-1)!).err;
  const [, file, line] = /\((src\/\S+\.ts):(\d+):\d+\)/.exec(stack) ?? expect.fail(stack);
  expect(read(repositoryPath(file!)).split('\n')[Number(line) - 1]).toContain('getHeapSpaceStatistics()');
  expect(stack).not.toContain('.mjs');
});
