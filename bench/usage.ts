// What a process has used, from /proc, so that asking costs it nothing.
import { readFileSync, readdirSync } from 'node:fs';

/** Over the threads that are alive, which in Node and Go is all that there have been. */
export function cpuMs(pid: number): number {
  const threads = readdirSync(`/proc/${pid}/task`);
  const nanoseconds = threads.map((id) => parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8')));
  return nanoseconds.reduce((sum, each) => sum + each) / 1e6;
}

/** The peak of resident memory, less the mapped files, which are chiefly Node itself. */
export function ownMemoryMiB(pid: number): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const mebibytes = (field: string): number => Number(new RegExp(`^${field}:\\s*(\\d+)`, 'm').exec(status)![1]) / 1024;
  return mebibytes('VmHWM') - mebibytes('RssFile');
}
