// Keeps asking for the streams of an account whose deletion waits for them.
import type { StreamReport } from '../api/account.ts';

const ASK_EVERY_MS = 2000;
/** With the pause between questions, a report is at most 10 s old. */
const REPEAT_AFTER_MS = 7000;
const MAX_NAMES = 20;

/** `ask` resolves to undefined when it cannot tell, and must not reject. */
export function watchStreams(
  ask: () => Promise<string[] | undefined>,
  report: (streams: StreamReport) => void,
): { askNow(): void; stop(): void } {
  let last: { names: string; at: number } | undefined;
  let asking = false;
  let stopped = false;
  const run = async (): Promise<void> => {
    if (asking || stopped) return;
    asking = true;
    const at = Date.now();
    const names = (await ask())?.slice(0, MAX_NAMES);
    asking = false;
    if (!names || stopped || (last?.names === names.join(' ') && at - last.at < REPEAT_AFTER_MS)) return;
    last = { names: names.join(' '), at };
    report({ names, checkedAt: new Date(at).toISOString() });
  };
  const askNow = (): void => void run();
  const timer = setInterval(askNow, ASK_EVERY_MS).unref();
  queueMicrotask(askNow);
  return {
    askNow,
    stop: () => {
      stopped = true;
      clearInterval(timer);
    },
  };
}
