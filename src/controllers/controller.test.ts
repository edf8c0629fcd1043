// The loop's handling of errors that no manifest can cause on purpose.
import { expect, onTestFinished, test, vi } from 'vitest';
import { USER_RULE } from '../api/kinds.ts';
import { same } from '../common/equality.ts';
import { PlanBuilder } from '../issuance/plan.ts';
import { Verdict, attempt } from '../issuance/verdict.ts';
import { WorkQueue } from '../kube/work-queue.ts';
import { createLogger } from '../process/logger.ts';
import { Controller } from './controller.ts';

function breakOnPurpose(): never {
  throw new Error('a bug');
}

test.each([
  ['in a step', (object, step) => new PlanBuilder(object, 0).conclude({}, attempt(step))],
  ['outside any step', (object, step) => new PlanBuilder(object, 0).conclude({}, step())],
])('a programming error %s is shown, logged with its stack, counted and retried', async (_, planWith) => {
  let object = { metadata: { namespace: 'a', name: 'b', uid: '1', generation: 1 }, spec: {}, status: {} };
  const cache = { get: () => object, list: () => [object], observe: (reply) => (object = reply) };
  const [lines, outcomes, faults, reasons] = [[], [], [], []];
  const log = createLogger({}, { write: (line) => lines.push(JSON.parse(line)) });
  const finished = (outcome, _seconds, fault) => [outcomes.push(outcome), faults.push(fault)];
  const observer = { attach() {}, added() {}, started() {}, finished };
  const context = {
    log,
    caches: { objectsOf: () => cache },
    audit: { follow: () => (_effect, _object, write) => write() },
    references: { keepOnly() {} },
    terminating: new Map(),
    events: { record() {} },
    statusWriter: {
      async write(_kind, _object, status) {
        if (same(status, object.status)) return undefined;
        reasons.push(status.conditions[0].reason);
        return { ...object, status };
      },
    },
    createQueue(options) {
      const queue = new WorkQueue({ ...options, log, observer });
      onTestFinished(() => queue.stop());
      return queue;
    },
  };
  const step = () => (outcomes.length < 3 ? breakOnPurpose() : new Verdict('Valid', 'The rule can be used'));
  await new Controller(context, {
    kind: USER_RULE,
    cache,
    concurrency: 1,
    plan: (_world, each) => planWith(each, step),
  }).start();

  await vi.waitFor(() => expect(outcomes).toEqual(['error', 'error', 'error', 'success']), 20_000);
  expect(faults).toEqual(['panic', 'panic', 'panic', undefined]);
  expect(reasons).toEqual(['InternalError', 'Valid']);
  expect(lines[0]).toMatchObject({
    level: 'error',
    key: 'a/b',
    err: { stack: expect.stringContaining('breakOnPurpose') },
  });
});
