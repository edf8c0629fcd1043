import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { NameLookups } from './name-lookups.ts';

test('names that get no answer take one thread for all tenants, and one for each other name', async () => {
  const started = new Map<string, () => void>();
  const asked: string[] = [];
  const names = new NameLookups((hostname) => {
    asked.push(hostname);
    return new Promise((resolve) => started.set(hostname, () => resolve([{ address: '127.0.0.1', family: 4 }])));
  });
  const look = (hostname: string, tenant: boolean, signal = new AbortController().signal) =>
    new Promise((resolve) =>
      names.for(tenant, signal)(hostname, {}, (error, address) => resolve(error?.name ?? address)),
    );
  const impatient = new AbortController();
  const tenants = [look('slow', true), look('given-up', true, impatient.signal), look('next', true)];
  const own = [look('own', false), look('own', false)];
  await setImmediate();
  expect(asked.toSorted()).toEqual(['own', 'slow']);
  started.get('own')!();
  expect(await Promise.all(own)).toEqual(['127.0.0.1', '127.0.0.1']);

  impatient.abort();
  started.get('slow')!();
  await setImmediate();
  started.get('next')!();
  expect(await Promise.all(tenants)).toEqual(['127.0.0.1', 'AbortError', '127.0.0.1']);
});
