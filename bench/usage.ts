// What a process has used, from /proc, so that asking costs it nothing.
import { readFileSync, readdirSync } from 'node:fs';

/** Over the threads that are alive, which in Node and Go is all that there have been. */
export function cpuMs(pid: number): number {
  const threads = readdirSync(`/proc/${pid}/task`);
  const nanoseconds = threads.map((id) => parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8')));
  return nanoseconds.reduce((sum, each) => sum + each) / 1e6;
}

/** `VmHWM` is the peak of resident memory. `RssFile` is the part of it that is mapped files, chiefly Node itself. */
export function memoryMiB(pid: number, field: 'VmHWM' | 'VmRSS' | 'RssFile'): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return Number(new RegExp(`^${field}:\\s*(\\d+)`, 'm').exec(status)![1]) / 1024;
}
