// Bundles the executable. Plain JavaScript, because it runs when the package is installed from git.
//
// What is loaded with `await import()` goes into chunks in a folder beside the executable, so that a command pays
// neither time nor memory for the other commands and their packages.
import { build } from 'esbuild';
import { chmodSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, parse, relative, resolve } from 'node:path';
import { notices } from './notices.mjs';

const root = join(import.meta.dirname, '..');
const dist = join(root, 'dist');
const executable = resolve(process.argv[2] ?? join(dist, 'nats-jwt-operator.mjs'));
const { dir: destination, name, base } = parse(executable);
const chunks = `${name}.chunks`;

// Importing one of Node's own modules loads all that it could export, such as a WebSocket client with `node:http`.
// Requiring it loads only what is used.
const requireBuiltins = {
  name: 'require-builtins',
  setup(bundler) {
    bundler.onResolve({ filter: /^node:/ }, ({ path, kind }) =>
      kind === 'import-statement' ? { path, namespace: 'builtin' } : { path, external: true },
    );
    bundler.onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: `module.exports = require('${path}');`,
    }));
  },
};

const { outputFiles, metafile } = await build({
  absWorkingDir: root,
  entryPoints: { [name]: 'src/main.ts' },
  bundle: true,
  splitting: true,
  minify: true,
  platform: 'node',
  target: 'node20',
  format: 'esm',
  // For the CommonJS packages, which require Node's own modules.
  banner: { js: "import { createRequire } from 'node:module'; const require = createRequire(import.meta.url);" },
  // `debug` uses it if it happens to be installed, which it is only for the development tools.
  external: ['supports-color'],
  // src/process/stack-trace.ts reads the maps.
  sourcemap: true,
  sourcesContent: false,
  // Built as if into dist/ and written below, so that the maps name the same sources wherever the executable goes.
  outdir: dist,
  write: false,
  chunkNames: `${chunks}/[name]-[hash]`,
  outExtension: { '.js': '.mjs' },
  plugins: [requireBuiltins],
  metafile: true,
  logLevel: 'warning',
});

rmSync(join(destination, chunks), { recursive: true, force: true });
for (const { path, contents } of outputFiles) {
  const file = join(destination, relative(dist, path).replace(`${name}.mjs`, base));
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, contents);
}
// kubectl finds a plugin only if the link leads to an executable file.
chmodSync(executable, 0o755);

const bundled = Object.values(metafile.outputs).flatMap(({ inputs }) =>
  Object.keys(inputs).filter((file) => inputs[file].bytesInOutput > 0),
);
writeFileSync(join(destination, 'THIRD-PARTY-NOTICES.txt'), notices(root, bundled));
