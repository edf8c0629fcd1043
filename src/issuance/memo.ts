/** Remembers a result for as long as the object that it was derived from lives. */
export function memoize<Input extends object, Result>(derive: (input: Input) => Result): (input: Input) => Result {
  const results = new WeakMap<Input, Result>();
  return (input) => {
    if (!results.has(input)) results.set(input, derive(input));
    return results.get(input) as Result;
  };
}

/** The same, with one result for each key, such as each entry of a Secret. */
export function memoizeByKey<Input extends object, Key, Result>(
  derive: (input: Input, key: Key) => Result,
): (input: Input, key: Key) => Result {
  const resultsOf = memoize((_: Input) => new Map<Key, Result>());
  return (input, key) => {
    const results = resultsOf(input);
    if (!results.has(key)) results.set(key, derive(input, key));
    return results.get(key) as Result;
  };
}
