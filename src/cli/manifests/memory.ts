// Checking keeps each user's JWT, Secret and status in memory. Where those cannot fit, say so before Node runs out.
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { CommandError } from '../failure.ts';

/** Measured at the peak of checking 10,000 users with a preset and no permissions of their own. */
const BYTES_PER_USER = 14 * 1024;

export function requireMemoryFor(users: number, heapBytes = getHeapStatistics().heap_size_limit): void {
  if (users * BYTES_PER_USER <= heapBytes) return;
  const mebibytes = 1024 * Math.ceil((1.5 * users * BYTES_PER_USER) / 2 ** 30);
  throw new CommandError(
    `${users} users need more memory than the ${Math.floor(heapBytes / 2 ** 20)} MiB that Node may use; set NODE_OPTIONS=--max-old-space-size=${mebibytes}`,
  );
}

/** Node 24 would let it grow to 128 MiB, as much again as 10,000 users take, to save a few percent of CPU. */
export function keepYoungGenerationSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
}
