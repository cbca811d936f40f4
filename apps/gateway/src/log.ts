/**
 * The innermost cause of an error. Outer ones may quote data: drizzle's message lists a query's parameters.
 */
function rootCause(error: unknown): string {
  if (!(error instanceof Error)) return "unknown";
  return error.cause instanceof Error ? rootCause(error.cause) : (error.stack ?? error.message);
}

/** Writes one JSON line. `fields` are ids and counts, never a prompt or a credential. */
export function logFailure(
  event: string,
  error: unknown,
  fields: Record<string, string | number> = {},
): void {
  console.error(JSON.stringify({ event, ...fields, error: rootCause(error) }));
}
