// One run at a time in a folder. Each run leaves a mark of its own and then looks for others, so that of two runs at
// least one sees the other, and the mark of a dead run can be removed without a race.
import { hash, randomBytes, randomInt } from 'node:crypto';
import { mkdir, readdir, rm, rmdir, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CommandError } from '../failure.ts';
import { fileError } from '../text.ts';

const MARK = /^\.lock-([0-9a-f]{8})-(\d+)-[0-9a-f]{8}$/;
/** Two runs that start together both step back, and try again. */
const ATTEMPTS = 5;

export const markName = (pid: number): string =>
  `.lock-${hash('sha256', hostname()).slice(0, 8)}-${pid}-${randomBytes(4).toString('hex')}`;

/** Nothing can be known of a process on another machine. */
function isDead(mark: string, own: string): boolean {
  const [, host, pid] = MARK.exec(mark) ?? [];
  if (host !== MARK.exec(own)?.[1]) return false;
  try {
    process.kill(Number(pid), 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}

async function acquire(dir: string, own: string): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    await writeFile(join(dir, own), '', { flag: 'wx' });
    const others = (await readdir(dir)).filter((name) => MARK.test(name) && name !== own);
    const rival = others.find((name) => !isDead(name, own));
    if (!rival) return void (await Promise.all(others.map((name) => rm(join(dir, name), { force: true }))));
    await rm(join(dir, own));
    if (attempt === ATTEMPTS) {
      throw new CommandError(
        `another render is at work in ${dir}; wait for it, or if none is, remove ${join(dir, rival)}`,
      );
    }
    await sleep(randomInt(20, 200));
  }
}

/** Makes the folder if need be, and removes it again if `work` leaves it empty. */
export async function withLock<T>(dir: string, work: () => Promise<T>): Promise<T> {
  const own = markName(process.pid);
  let made: string | undefined;
  try {
    try {
      made = await mkdir(resolve(dir), { recursive: true });
      await acquire(dir, own);
    } catch (error) {
      const isFile = (error as NodeJS.ErrnoException).code === 'EEXIST';
      throw isFile ? new CommandError(`${dir} is a file; give --out a folder`) : fileError('write to', dir, error);
    }
    return await work();
  } finally {
    await rm(join(dir, own), { force: true }).catch(() => undefined);
    for (let path = resolve(dir); made && path.startsWith(made); path = dirname(path)) {
      await rmdir(path).catch(() => undefined);
    }
  }
}
