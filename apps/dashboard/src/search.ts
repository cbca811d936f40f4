type Search = Record<string, unknown>;

/** Reads the named parameters of an address as text, and drops the rest. */
export const textParams =
  <Name extends string>(...names: Name[]) =>
  (search: Search): Partial<Record<Name, string>> =>
    Object.fromEntries(
      names.map((name) => [
        name,
        typeof search[name] === "string" && search[name] !== "" ? search[name] : undefined,
      ]),
    ) as Partial<Record<Name, string>>;

/** The router's own format is JSON, which would turn the search `2.50` into a number. */
export const parseSearch = (query: string): Search => Object.fromEntries(new URLSearchParams(query));

export function stringifySearch(search: Search): string {
  const given = Object.entries(search).filter(([, value]) => value !== undefined && value !== "");
  return given.length > 0
    ? `?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`
    : "";
}

export const oneOf = <Value extends string>(
  values: Record<Value, unknown>,
  given: string | undefined,
): Value | undefined => (Object.keys(values) as Value[]).find((value) => value === given);

/** Where to go after signing in: a path on `origin`, and never another site. */
export function localPath(next: string | undefined, origin: string): string {
  const url = URL.parse(next ?? "/", origin);
  return url?.origin === origin ? url.pathname.replace(/^\/+/, "/") + url.search : "/";
}
