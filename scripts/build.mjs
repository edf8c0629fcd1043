// Bundles the executable. Plain JavaScript, because it runs when the package is installed from git.
import { build } from 'esbuild';
import { chmodSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const outfile = process.argv[2] ?? join(root, 'dist/nats-jwt-operator.mjs');

await build({
  entryPoints: [join(root, 'src/main.ts')],
  outfile,
  bundle: true,
  platform: 'node',
  target: 'node20',
  format: 'esm',
  minify: true,
  logLevel: 'warning',
  // The bundled CommonJS packages call require() for Node's own modules.
  banner: {
    js: "#!/usr/bin/env node\nimport { createRequire as bundleRequire } from 'node:module'; const require = bundleRequire(import.meta.url);",
  },
});
// kubectl finds a plugin only if the link leads to an executable file.
chmodSync(outfile, 0o755);
