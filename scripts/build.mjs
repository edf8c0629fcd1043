// Bundles the executable. Plain JavaScript, because it runs when the package is installed from git.
//
// It is one file, in which each part that is loaded with `await import()` is text until it is needed. So a command
// pays neither time nor memory for the other commands and their packages.
import { build, transform } from 'esbuild';
import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

const root = join(import.meta.dirname, '..');
const outfile = process.argv[2] ?? join(root, 'dist/nats-jwt-operator.mjs');
const common = { platform: 'node', target: 'node20', minify: true, logLevel: 'warning' };

const { outputFiles } = await build({
  ...common,
  entryPoints: [join(root, 'src/main.ts')],
  outdir: dirname(outfile),
  bundle: true,
  splitting: true,
  format: 'esm',
  write: false,
});

// Only CommonJS can be put into a function. The first pass has given the warnings.
const asCommonJs = {
  ...common,
  format: 'cjs',
  banner: '"use strict";',
  supported: { 'dynamic-import': false },
  logLevel: 'error',
};
const parts = await Promise.all(
  outputFiles.map(async ({ path, text }) => {
    const { code } = await transform(text, asCommonJs);
    // In a function, or Node would copy every part's text at launch.
    return `'./${basename(path)}': () => ${JSON.stringify(code)},`;
  }),
);

const executable = `#!/usr/bin/env node
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';
const parts = {
${parts.join('\n')}
};
const builtIn = createRequire(import.meta.url);
const loaded = new Map();
function load(name) {
  if (!Object.hasOwn(parts, name)) return builtIn(name);
  if (!loaded.has(name)) {
    const module = { exports: {} };
    compileFunction(parts[name](), ['module', 'require'], { filename: name })(module, load);
    loaded.set(name, module.exports);
  }
  return loaded.get(name);
}
await load('./main.js').main();
`;

// The text stays in memory, at two bytes a character if one is not ASCII. esbuild leaves those in regular expressions.
const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
mkdirSync(dirname(outfile), { recursive: true });
writeFileSync(outfile, executable.replace(/[\u0080-\uffff]/g, escape));
// kubectl finds a plugin only if the link leads to an executable file.
chmodSync(outfile, 0o755);
