// Carries out steps on real servers, and says on failure how to repeat them.
import { setTimeout as sleep } from 'node:timers/promises';
import { GiveUp } from '../../testbed/eventually.ts';
import { type Scenario, bundle, eventually, onCleanup, scenario } from '../../testbed/index.ts';
import { redact } from '../../testbed/invariants.ts';
import { Actions, MAX_PAYLOAD } from './actions.ts';
import { Faults } from './faults.ts';
import { History } from './history.ts';
import { Hosting } from './hosting.ts';
import { Logins } from './logins.ts';
import { EXTERNAL, HOME, Model, TEAMS } from './model.ts';
import { OperatorKeys } from './operator-keys.ts';
import { Oracle, describe } from './oracle.ts';
import { Replicas } from './replicas.ts';
import type { Step } from './schedule.ts';
import { Streams } from './streams.ts';
import { Trials } from './trials.ts';

const REVOKE_AFTER_SECONDS = 1;
/** A revocation that is still to come, rightly or not, shows as a write within this long. */
const QUIET_MS = (REVOKE_AFTER_SECONDS + 1.2) * 1000;
/** Beyond the operator's longest backoff and its check interval, which are 30 s each. */
const SETTLE_MS = Number(process.env.FAULT_SETTLE_SECONDS ?? 75) * 1000;

export interface Setting {
  /** Names the run in a failure's message. */
  title: string;
  /** Needed for restarting the API server and for two replicas. */
  dedicated?: boolean;
  admissionPolicy?: boolean;
  /** How often the servers compare their resolvers. Seldom leaves all to the operator; often spreads what is stale. */
  syncInterval?: string;
  /** How long the operator takes to notice a silent watch. */
  silenceSeconds?: number;
  /** A takeover waits this long. On a crowded machine, a leader cannot keep a short lease. */
  leaseSeconds?: number;
  /** Told of all the faults so far, each time that things have settled as the model says. */
  onSettled?: (faults: Record<string, number>) => void;
  /** Gets the whole story of a failure, which is too long to print. */
  onFailed?: (story: string) => void;
}

export async function runSteps(steps: Step[], setting: Setting) {
  const { title, dedicated, admissionPolicy, syncInterval = '2m', silenceSeconds = 4, leaseSeconds = 4 } = setting;
  const t = await scenario({
    ...{ dedicated, admissionPolicy, proxy: true, start: false },
    ...{ namespaces: [HOME, ...TEAMS], revokeAfter: `${REVOKE_AFTER_SECONDS}s` },
  });
  const model = new Model();
  const history = new History(t, model);
  const replicas = new Replicas(t, await bundle(), { silenceSeconds, leaseSeconds }, history);
  const hosting = new Hosting();
  const logins = new Logins(t, model, history);
  const actions = new Actions(t, model, history, hosting, {
    isDown: () => replicas.down,
    unhindered: (wait) => faults.resume().then(() => trials.refusals.suspended(wait)),
  });
  const faults: Faults = new Faults(t, replicas, history, actions);
  const operatorKeys = new OperatorKeys(t, model, history);
  const streams = new Streams(t, history);
  const oracle = new Oracle(t, model, history, operatorKeys, streams, hosting, logins);
  const trials: Trials = new Trials({ t, model, history, actions, faults, oracle, streams, timeout: SETTLE_MS });
  await t.operatorProcess.start();
  const spec = {
    resolver: { interval: syncInterval, timeout: '1s' },
    allowedAccountNamespaces: TEAMS.map((team) => t.ns(team)),
  };
  const jetstream = steps.some((step) => step.do === 'stream');
  await t.bootstrap({ servers: 3, jetstream, config: `max_payload: ${MAX_PAYLOAD}`, spec });
  actions.operatorSpec = { ...spec, servers: { urls: t.nats.urls } };
  if (steps.some((step) => step.do === 'account' && EXTERNAL.includes(step.name))) await hosting.start();
  if (steps.some((step) => step.do === 'provider')) await logins.start(silenceSeconds);
  const sampling = setInterval(() => t.nats.servers.forEach((server) => history.sample(server)), 50);
  onCleanup(() => clearInterval(sampling));

  const log: string[] = [];
  let longestSettleMs = 0;
  try {
    for (const step of steps) {
      const [startedAt, issued] = [Date.now(), history.credentials.length];
      log.push(`${clock(startedAt)} ${JSON.stringify(step)}`);
      try {
        if (step.do === 'pause') await sleep(step.ms);
        else if (step.do === 'settle') await faults.heal().then(() => settle(oracle, history, log));
        else if (isChange(step)) await actions.make(step);
        else if (trials.knows(step)) await trials.run(step);
        else await faults.cause(step);
      } finally {
        log.push(...history.credentials.slice(issued).map((each) => `               ${describe(history, each)}`));
      }
      if (process.env.FAULT_TRACE)
        console.info(
          log.findLast((line) => line[0] !== ' '),
          `${Date.now() - startedAt} ms`,
        );
      if (step.do !== 'settle') continue;
      longestSettleMs = Math.max(longestSettleMs, Date.now() - startedAt);
      setting.onSettled?.(history.faults);
    }
  } catch (error) {
    const story = [`${title} failed: ${(error as Error).message}`, 'The steps:', ...log];
    const writes = describeWrites(t);
    console.error([...story, 'The last writes:', ...writes.slice(-150)].join('\n'));
    const logs = ['The operator:', replicas.output, ...t.nats.servers.flatMap(({ name, log }) => [`${name}:`, log])];
    setting.onFailed?.(redact([...story, 'The writes:', ...writes, ...logs].join('\n')));
    throw new Error(`${title}: ${(error as Error).message}`, { cause: error });
  }
  const { credentials, pruned, happened } = history;
  return {
    ...oracle.tally,
    credentials: credentials.length,
    pruned,
    happened,
    faults: history.faults,
    droppedOperatorKeys: operatorKeys.dropped,
    longestSettleMs,
  };
}

const clock = (ms: number) => new Date(ms).toISOString().slice(11, -1);

const isChange = (step: Step): step is Parameters<Actions['make']>[0] =>
  ['operator', 'account', 'user', 'rule', 'plan', 'provider', 'operatorKeys', 'delete', 'label', 'loseSecret'].includes(
    step.do,
  );

async function settle(oracle: Oracle, history: History, log: string[]) {
  let healedAt = Date.now();
  const check = async () => {
    if (history.violations.length > 0) throw new GiveUp(history.violations.join('\n'));
    if (await oracle.operatorKeys.restartAsAsked()) healedAt = Date.now();
    const { lastWriteAt } = history;
    const quietAt = Math.max(lastWriteAt, healedAt) + QUIET_MS;
    // A write may be the one that asks for a restart.
    while (Date.now() < quietAt && history.lastWriteAt === lastWriteAt) await sleep(50);
    if (history.lastWriteAt !== lastWriteAt) throw new Error('The operator keeps writing.');
    // A write during the comparison does not void it: on a busy machine, every one would meet a renewal.
    const startedAt = Date.now();
    const outcome = await oracle
      .compare()
      .catch((error: Error) => ({ problems: [`${error.stack}`], accept: () => {} }));
    const problems = [...history.violations, ...outcome.problems];
    log.push(
      `               look at ${clock(startedAt)}, ${Date.now() - startedAt} ms: ${problems[0] ?? 'as the model says'}`,
    );
    if (problems.length === 0) return outcome;
    // Each look connects with every credential.
    await sleep(500);
    throw new Error(`\n${problems.join('\n')}`);
  };
  await (await eventually(check, { what: 'things to settle', timeout: SETTLE_MS })).accept();
}

/** Without the bodies of Secrets, and without JWTs. */
function describeWrites(t: Scenario) {
  return t.proxy.writes
    .filter(({ path }) => !/\/(leases|events)/.test(path))
    .map(({ method, path, body, at, status, injected }) => {
      const shown = path.includes('/secrets') ? JSON.parse(body || '{}').metadata?.name : body;
      const brief = (shown ?? '').replace(/eyJ[\w.-]+/g, 'JWT').replace(/\b([OAU][A-Z2-7]{5})[A-Z2-7]{50}\b/g, '$1');
      const what = brief.replace(/"conditions":\[.*?"reason":"(\w+)".*?\}\]/, '$1').replaceAll('"', '');
      return `${clock(at)} ${status ?? 'lost'}${injected ? '*' : ''} ${method} ${path.replace(/.*namespaces\/[^/]+\/|\?.*/g, '')} ${what}`;
    });
}
