// How a plan ends: its conditions, its events, and when it is looked at again.
import { expect, test } from 'vitest';
import { START, effectsOf } from '../../test/plans/fixture.ts';
import { findCondition } from '../api/status.ts';
import { PlanBuilder, keepShowingRefusal, planRefusal } from './plan.ts';
import { Verdict, attempt, collectingErrors, describeProblems } from './verdict.ts';

const objectWith = (status = {}) => ({ metadata: { generation: 3 }, spec: {}, status });
const verdictFor = (reason) => new Verdict(reason, 'Something');
const statusIn = (plan) => effectsOf(plan, 'writeStatus')[0].status;
const conclude = (reason, status = {}, now = START) =>
  new PlanBuilder(objectWith(status), now).conclude({}, verdictFor(reason));

test.each([
  ['Issued', { Ready: 'True' }, []],
  ['AccountNotFound', { Ready: 'False', Reconciling: 'True' }, []],
  ['InvalidSpec', { Ready: 'False', Stalled: 'True' }, ['InvalidSpec']],
])('%s gives %j and the events %j, once', (reason, conditions, events) => {
  const plan = conclude(reason);
  expect(Object.fromEntries(statusIn(plan).conditions.map(({ type, status }) => [type, status]))).toEqual(conditions);
  expect(effectsOf(plan, 'event').map((event) => event.reason)).toEqual(events);
  expect(conclude(reason, statusIn(plan), START + 60).effects).toEqual([]);
});

test('the earliest time ahead decides when, and how urgently, a plan is made again', () => {
  const builder = new PlanBuilder(objectWith(), 100);
  for (const [at, urgently] of [[300], [200, true], [200], [250], [100], [undefined]]) builder.wake(at, urgently);
  expect(builder).toMatchObject({ wakeAt: 200, wakeUrgently: true });
});

test.each([
  ['leaves the failing write out', false, ['WriteRefused', 'writeSecret', 'WriteRefused']],
  ['is whole', true, ['WriteRefused', 'writeSecret', 'InvalidSpec', 'event']],
])('a refusal stays in status until the last write, when the plan %s', (_, complete, expected) => {
  const plan = conclude('InvalidSpec');
  const effects = [plan.effects[0], { action: 'writeSecret' }, ...plan.effects];
  const shown = keepShowingRefusal({ ...plan, effects }, objectWith(), verdictFor('WriteRefused'), complete, START);
  expect(shown.map(({ action, status }) => (status ? findCondition(status, 'Ready').reason : action))).toEqual(
    expected,
  );
});

test('a refusal changes the Ready condition, and keeps the record and the other conditions', () => {
  const delivered = { type: 'Delivered', status: 'True' };
  const object = objectWith({ publicKey: 'U', conditions: [{ type: 'Reconciling', status: 'True' }, delivered] });
  expect(planRefusal(object, verdictFor('WriteRefused'), START)[0].status).toMatchObject({
    publicKey: 'U',
    conditions: [{ type: 'Ready', reason: 'WriteRefused' }, { type: 'Stalled' }, delivered],
  });
});

test('a message keeps its field and its remedy however long it is, and shows five problems', () => {
  const problems = Array(7).fill({ path: ['spec', 'a'], message: `${'x '.repeat(5000)}; mend it` });
  const message = describeProblems(problems);
  expect([message.match(/spec.a: [x …]+; mend it/g).length, message.length < 6500]).toEqual([5, true]);
  expect(message).toMatch(/2 more/);
});

test('a programming error becomes a verdict, and is handed on for the log', () => {
  const { decision, errors } = collectingErrors(() => attempt(() => JSON.parse('{')));
  expect([decision.reason, errors]).toEqual(['InternalError', [expect.any(SyntaxError)]]);
});

test('a warning shows in a Ready condition that stays true, and in one event', () => {
  const warned = (status) => {
    const builder = new PlanBuilder(objectWith(status), START);
    builder.warnings.push({ path: ['spec', 'a'], message: 'will not work' });
    return builder.conclude({}, verdictFor('Issued'));
  };
  const first = warned({});
  expect(statusIn(first).conditions).toMatchObject([
    { status: 'True', message: expect.stringContaining('Warning: spec.a') },
  ]);
  expect([effectsOf(first, 'event')[0].reason, warned(statusIn(first)).effects]).toEqual(['WillNotWork', []]);
});
