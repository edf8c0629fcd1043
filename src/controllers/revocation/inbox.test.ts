import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { RevocationInbox } from './inbox.ts';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] }));
afterEach(() => void vi.useRealTimers());

const entry = (index) => ({ publicKey: `U${index}`, upTo: 1, issuers: ['A'] });

function recordingInbox() {
  const inbox = new RevocationInbox();
  const batches = [];
  inbox.onOffer = (account) => batches.push(inbox.sweep(account, () => true));
  return { inbox, batches };
}

test.each([
  [2, 12],
  [10, 24],
  [25, 24],
  [100, 84],
])('1,000 deletions %d ms apart make at most %d batches', (apart, most) => {
  const { inbox, batches } = recordingInbox();
  for (let index = 0; index < 1000; index++) {
    inbox.submit('A', entry(index), `ns/${index}`);
    vi.advanceTimersByTime(apart);
  }
  vi.runAllTimers();
  expect(batches.flat()).toHaveLength(1000);
  expect(batches.length).toBeLessThanOrEqual(most);
});

test('somebody who waits for each deletion is never held up for long', () => {
  const { inbox, batches } = recordingInbox();
  for (let index = 0; index < 50; index++) {
    inbox.submit('A', entry(index), `ns/${index}`);
    vi.advanceTimersByTime(50);
    expect(batches).toHaveLength(index + 1);
  }
});

test('what is not recorded stays on offer', () => {
  const inbox = new RevocationInbox();
  inbox.submit('A', entry(1), 'ns/one');
  expect(inbox.offered('A')).toEqual([]);
  vi.runAllTimers();
  expect(inbox.sweep('A', () => false)).toEqual([]);
  expect(inbox.offered('A')).toEqual([entry(1)]);
});

test('nothing is kept of an account once its revocations are settled', () => {
  const { inbox } = recordingInbox();
  for (let index = 0; index < 100; index++) inbox.submit(`A${index}`, entry(index), `ns/${index}`);
  expect(inbox.size).toBe(100);
  vi.runAllTimers();
  expect(inbox.size).toBe(0);
});
