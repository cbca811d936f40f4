/** The operations as their callers see them, which is without the first parameter, the scope. */
export type BoundOperations<Operations> = {
  [Name in keyof Operations]: Operations[Name] extends (scope: never, ...args: infer Args) => infer Result
    ? (...args: Args) => Result
    : never;
};

/** Makes each operation run inside `run`, which supplies its scope. */
export function bindOperations<
  Scope,
  Operations extends Record<string, (scope: Scope, ...args: never[]) => unknown>,
>(operations: Operations, run: (work: (scope: Scope) => unknown) => unknown): BoundOperations<Operations> {
  const bound = Object.entries(operations).map(([name, operation]) => [
    name,
    (...args: never[]) => run((scope) => operation(scope, ...args)),
  ]);
  return Object.fromEntries(bound);
}

/** The groups so far are passed along as `Merged`, because the compiler allows deep recursion only in tail position. */
type Intersection<Groups extends readonly object[], Merged = unknown> = Groups extends readonly [
  infer First,
  ...infer Rest extends object[],
]
  ? Intersection<Rest, Merged & First>
  : Merged;

/**
 * Merges groups of operations into the one flat list that callers see.
 * It throws if two groups use the same name, where a spread would silently keep the last.
 */
export function mergeOperations<Groups extends readonly object[]>(...groups: Groups): Intersection<Groups> {
  const entries = groups.flatMap((group) => Object.entries(group));
  const names = entries.map(([name]) => name);
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated) throw new Error(`Two operations are named ${repeated}`);
  return Object.fromEntries(entries) as Intersection<Groups>;
}
