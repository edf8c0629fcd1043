import type { AnyObject } from '../../api/status.ts';
import { same } from '../../common/equality.ts';
import type { ChangeHandler } from '../../kube/informer.ts';

/** One change in a cache. `object` is whichever side of it exists. */
export interface Change<T> {
  object: T;
  before: T | undefined;
  after: T | undefined;
  /** Whether these facts differ. They do for an addition and a deletion. */
  differs(facts: (object: T) => unknown): boolean;
}

export function on<T>(
  cache: { onChange(handler: ChangeHandler<T>): void } | undefined,
  react: (change: Change<T>) => void,
): void {
  cache?.onChange((before, after) =>
    react({
      object: (after ?? before) as T,
      before,
      after,
      differs: (facts) => !before || !after || !same(facts(before), facts(after)),
    }),
  );
}

export const generation = ({ metadata }: AnyObject): unknown => metadata.generation;
