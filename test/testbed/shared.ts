// A test file's access to what global-setup.ts makes once for the whole run.
import { get, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { inject } from 'vitest';
import { Cluster } from './cluster.ts';
import type { Shared } from './global-setup.ts';
import { run, type RunOptions, type RunResult } from './process.ts';

async function ask<Name extends keyof Shared>(name: Name): Promise<Shared[Name]> {
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    get({ socketPath: inject('testbedSocket'), path: `/${name}`, agent: false }, resolve).on('error', reject);
  });
  const { value, error } = (await json(response)) as { value: Shared[Name]; error?: string };
  if (error) throw new Error(`The testbed could not make the shared ${name}: ${error}`);
  return value;
}

/** The path of our executable. */
export function bundle(): Promise<string> {
  return ask('bundle');
}

/** Runs a command of our executable to its end. */
export async function cli(args: string[], options?: RunOptions): Promise<RunResult> {
  return run(process.execPath, [await bundle(), ...args], options);
}

let cluster: Promise<Cluster> | undefined;

/** The control plane that all files share, with our CRDs and RBAC. Keep to namespaces of your own in it. */
export function sharedCluster(): Promise<Cluster> {
  return (cluster ??= ask('cluster').then((address) => new Cluster(address)));
}
