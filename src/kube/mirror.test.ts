import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Mirror } from './mirror.ts';
import type { Identified } from './resources.ts';
import { Store } from './store.ts';

const object = (name: string, uid: string, version: number | string): Identified => ({
  metadata: { namespace: 'n', name, uid, resourceVersion: String(version) },
});
const versionOf = (item: Identified) => Number(item.metadata.resourceVersion);

function setUp() {
  const store = new Store<Identified>({ uid: ({ metadata }) => [metadata.uid], all: () => ['all', 'all'] });
  const changes: [Identified | undefined, Identified | undefined][] = [];
  const mirror = new Mirror<Identified, Identified>({
    store,
    namespace: undefined,
    reduce: (raw) => ({ ...raw }),
    notify: (before, after) => changes.push([before, after]),
  });
  const list = (version: number | string, ...items: Identified[]) => {
    const pending = mirror.beginList();
    for (const item of items) pending.add(item);
    pending.commit(String(version));
  };
  return { store, mirror, changes, list };
}

describe('Mirror', () => {
  it('never goes back and ends up right, however replies, events and lists interleave', () => {
    const actions = ['write', 'write', 'delete', 'reply', 'forget', 'event', 'list', 'commit', 'checkpoint'] as const;
    const steps = fc.array(fc.tuple(fc.constantFrom(...actions), fc.nat(999)), { maxLength: 80, size: 'max' });
    const property = fc.property(steps, (script) => {
      const { store, mirror, changes, list } = setUp();
      const history: { raw: Identified; deleted: boolean }[] = [];
      const live = new Map<string, Identified>();
      const forgotten = new Set<string>();
      const highest = new Map<string, number>();
      const told = new Map<string, Identified>();
      let commit: (() => void) | undefined;
      const deliver = () => {
        const next = history[Number(mirror.position)];
        if (next && !commit) mirror.applyEvent(next.raw, next.deleted);
      };
      const check = () => {
        for (const [before, after] of changes.splice(0)) {
          const { name, uid } = (after ?? before)!.metadata;
          expect(before?.metadata.uid).toBe(told.get(name)?.metadata.uid);
          told.delete(name);
          if (!after) continue;
          expect(before?.metadata.uid ?? uid).toBe(uid);
          expect(forgotten.has(uid)).toBe(false);
          expect(versionOf(after)).toBeGreaterThan(highest.get(name) ?? 0);
          highest.set(name, versionOf(after));
          told.set(name, after);
        }
        expect(new Set(store.list())).toEqual(new Set(told.values()));
        expect(store.countByIndex('all', 'all')).toBe(told.size);
        for (const item of told.values()) expect(store.byIndex('uid', item.metadata.uid)).toEqual([item]);
      };

      list(0);
      for (const [action, pick] of script) {
        const name = `o${pick % 2}`;
        const past = history[pick % history.length];
        if (action === 'write' || (action === 'delete' && live.has(name))) {
          const raw = object(name, live.get(name)?.metadata.uid ?? `u${history.length}`, history.length + 1);
          history.push({ raw, deleted: action === 'delete' });
          if (action === 'delete') live.delete(name);
          else live.set(name, raw);
        } else if (action === 'reply' && past && !past.deleted) {
          mirror.observe(past.raw.metadata, past.raw);
        } else if (action === 'forget' && past?.deleted) {
          mirror.forget('n', past.raw.metadata.name, past.raw.metadata.uid);
          forgotten.add(past.raw.metadata.uid);
        } else if (action === 'event') {
          deliver();
        } else if (action === 'list') {
          const pending = mirror.beginList();
          const version = String(history.length);
          for (const raw of live.values()) pending.add(raw);
          commit = () => pending.commit(version);
        } else if (action === 'commit') {
          commit?.();
          commit = undefined;
        } else if (action === 'checkpoint' && !commit) {
          mirror.beginCheckpoint()(String(history.length));
        }
        check();
      }

      commit?.();
      commit = undefined;
      history.forEach(deliver);
      mirror.beginCheckpoint()(String(history.length));
      check();
      expect(told).toEqual(live);
      expect(mirror.backlog).toBe(0);
    });
    fc.assert(property, { seed: 5, numRuns: 300 });
  });

  it('orders versions of any length as integers', () => {
    const { store, mirror, list } = setUp();
    list('9'.repeat(30));
    const newer = object('a', 'u', `1${'0'.repeat(30)}`);
    mirror.observe(newer.metadata, newer);
    expect(store.list()).toEqual([newer]);
  });

  it('lets a list overrule higher versions from before it began', () => {
    const { store, mirror, list } = setUp();
    list(100, object('a', 'a', 90), object('b', 'b', 95));
    mirror.observe(object('c', 'c', 120).metadata, object('c', 'c', 120));
    mirror.forget('n', 'b', 'b');
    list(50, object('a', 'a', 40), object('b', 'b', 45));
    expect(store.list().map(versionOf)).toEqual([40, 45]);
  });
});
