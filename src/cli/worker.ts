import { realpathSync } from 'node:fs';
import { Worker } from 'node:worker_threads';

/** A thread runs the executable itself with a hidden command or flag, so the bundle needs no second entry point. */
export function startWorker(...argv: string[]): Worker {
  return new Worker(realpathSync(process.argv[1]!), { argv });
}
