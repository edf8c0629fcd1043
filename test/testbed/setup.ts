// Runs in every end-to-end file: checks the invariants after each test, and stops what the test or file started.
import { afterAll, afterEach, beforeEach } from 'vitest';
import { cleanUpEverything, cleanupScope } from './cleanup.ts';
import { liveScenarios } from './scenario.ts';

let endTest: () => Promise<void>;

beforeEach(() => {
  endTest = cleanupScope();
});

afterEach(async ({ task }) => {
  try {
    if (task.result?.state === 'fail') {
      for (const scenario of liveScenarios) console.error(await scenario.diagnostics());
    }
    for (const scenario of liveScenarios) await scenario.checkInvariants();
  } finally {
    await endTest();
  }
});

afterAll(cleanUpEverything);
