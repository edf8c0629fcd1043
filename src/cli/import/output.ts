// Checking and printing a conversion: manifests on standard output, remarks on standard error.
import { formatPath } from '../../jwt/problem.ts';
import { MemoryCluster } from '../../memory-cluster/memory-cluster.ts';
import { ExitCode } from '../failure.ts';
import { Input } from '../manifests/manifests.ts';
import { note, progress, write } from '../terminal.ts';
import { check } from '../validate/check.ts';
import type { Conversion } from './conversion.ts';

export interface OutputOptions {
  servers?: string[];
  strict?: boolean;
}

/** The operator is stricter than nsc and the server in places, and its own plans know best where. */
export function remarkOnFaults(out: Conversion): void {
  const input = new Input();
  for (const manifest of out.manifests) input.addText(manifest.metadata.name, JSON.stringify(manifest));
  const shown = progress('Checking');
  check(input, new MemoryCluster({ onProgress: shown.update }), { forCluster: true });
  shown.finish();
  for (const { severity, file, label = file, path, message } of input.findings.list()) {
    if (severity === 'error') out.remark('edit', [label, formatPath(path)].filter(Boolean).join(': '), message);
  }
}

export function output(out: Conversion, { servers, strict }: OutputOptions): void {
  remarkOnFaults(out);
  if (!servers) {
    out.remark('todo', 'delivery', 'no account JWT reaches NATS until you give --servers or run account-server');
  }
  write(out.toYaml());
  for (const line of out.report()) note(line);
  const { edit, lost } = out.remarks;
  if (edit.length > 0 || (strict && lost.length > 0)) process.exitCode = ExitCode.negative;
}
