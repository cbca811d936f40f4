/** Reads Stripe's form encoding, in which `a[b][0]=1` nests. */
export function nested(form: string) {
  const root = {};
  for (const [name, value] of new URLSearchParams(form)) {
    const path = name.replaceAll("]", "").split("[");
    let parent = root;
    for (const key of path.slice(0, -1)) parent = parent[key] ??= {};
    parent[path.at(-1)] = value;
  }
  return root;
}

export const refusal = (status: number, type: string, code: string, message = code) => ({
  status,
  body: { error: { type, code, message } },
});
export const invalid = (code: string, message = code) => refusal(400, "invalid_request_error", code, message);
export const ok = (body) =>
  body
    ? { status: 200, body: structuredClone(body) }
    : refusal(404, "invalid_request_error", "resource_missing");

/** A list is newest first, has 10 objects unless `limit` asks for up to 100, and goes on from `starting_after`. */
export function list(objects, { limit = 10, starting_after, created }) {
  if (!(limit >= 1 && limit <= 100)) return invalid("parameter_invalid_integer");
  const found = objects.filter((each) => each.created >= Number(created?.gte ?? 0)).toReversed();
  const rest = found.slice(found.findIndex(({ id }) => id === starting_after) + 1);
  return ok({ object: "list", data: rest.slice(0, Number(limit)), has_more: rest.length > Number(limit) });
}

/** Selects the objects whose `field` has the value in the request. A request that gives none selects them all. */
export const matching = (objects, params, field: string) =>
  objects.filter((each) => params[field] === undefined || each[field] === params[field]);
