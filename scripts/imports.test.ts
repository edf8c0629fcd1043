import { readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { importProblem } from './import-direction.js';

test.each([
  ['issuance/user/plan.ts', 'issuance/revocation/user.ts', true],
  ['issuance/keys/keyring.ts', 'issuance/world.ts', true],
  ['issuance/user/plan.ts', 'issuance/account/plan.ts', false],
  ['issuance/views/indexes.ts', 'issuance/revocation/ledger.ts', false],
  ['issuance/world.ts', 'issuance/views/indexes.ts', false],
  ['issuance/plan.ts', 'node:fs/promises', false],
  ['issuance/plan.ts', 'kube/client.ts', false],
  ['account-server/servers/fleet.ts', 'account-server/delivery/key-delivery.ts', false],
  ['controllers/manager.ts', 'cli/terminal.ts', false],
  ['controllers/manager.ts', 'nats', false],
  ['unheard-of/file.ts', 'api/kinds.ts', false],
])('%s may import %s: %s', (from, to, allowed) => {
  expect(importProblem(from, to) === undefined).toBe(allowed);
});

test('no import leads back to its own file, not even of a type', () => {
  const source = join(import.meta.dirname, '../src');
  const cleared = new Set<string>();
  const visit = (file: string, path: string[]): void => {
    expect(path, `a cycle through ${file}`).not.toContain(file);
    if (cleared.has(file)) return;
    for (const { fileName } of ts.preProcessFile(readFileSync(join(source, file), 'utf8')).importedFiles) {
      if (/^\..*\.ts$/.test(fileName)) visit(join(dirname(file), fileName), [...path, file]);
    }
    cleared.add(file);
  };
  const files = readdirSync(source, { recursive: true, encoding: 'utf8' }).filter((file) =>
    /(?<!\.test)\.ts$/.test(file),
  );
  for (const file of files) visit(file, []);
  expect(cleared).toContain('main.ts');
});
