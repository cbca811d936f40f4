/** Functions of a scope, as their callers see them: without it. */
export type Bound<Operations> = {
  [Name in keyof Operations]: Operations[Name] extends (scope: never, ...args: infer Args) => infer Result
    ? (...args: Args) => Result
    : never;
};

/** Makes each operation run inside `run`, which supplies its scope. */
export function bind<Scope, Operations extends Record<string, (scope: Scope, ...args: never[]) => unknown>>(
  operations: Operations,
  run: (work: (scope: Scope) => unknown) => unknown,
): Bound<Operations> {
  const bound = Object.entries(operations).map(([name, operation]) => [
    name,
    (...args: never[]) => run((scope) => operation(scope, ...args)),
  ]);
  return Object.fromEntries(bound);
}
