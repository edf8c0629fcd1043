/** Remembers a result for as long as the object that it was derived from lives. */
export function memoize<Input extends object, Result>(derive: (input: Input) => Result): (input: Input) => Result {
  const results = new WeakMap<Input, Result>();
  return (input) => {
    if (!results.has(input)) results.set(input, derive(input));
    return results.get(input) as Result;
  };
}
