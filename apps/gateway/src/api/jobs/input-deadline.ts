import { CapstanError } from "@capstan/protocol";

const MAX_MARGIN_MS = 2000;
/** Inputs have shorter limits of their own, so a longer timeout than this needs no deadline. */
const MAX_TIMEOUT_MS = 600_000;

interface InputDeadline {
  /** Call this once the inputs are stored, and before the job is admitted. It throws if it is too late. */
  stop(): void;
  /** Returns the admission, but fails as soon as the deadline passes. */
  race<Result>(admission: Promise<Result>): Promise<Result>;
}

/**
 * Bounds the time for fetching a job's inputs by the client's timeout. A job that was admitted later would be charged
 * for, although its client had gone without its id.
 */
export function startInputDeadline(clientTimeoutMs: number): InputDeadline {
  if (clientTimeoutMs >= MAX_TIMEOUT_MS) return { stop() {}, race: (admission) => admission };
  const passed = Promise.withResolvers<never>();
  let refusal: CapstanError | undefined;
  const timer = setTimeout(
    () => {
      const message = `The inputs did not arrive within the client's timeout of ${clientTimeoutMs / 1000} s, and nothing was charged. Raise the timeout, or upload them first.`;
      refusal = new CapstanError("invalid_input", message);
      passed.reject(refusal);
    },
    clientTimeoutMs - Math.min(MAX_MARGIN_MS, clientTimeoutMs / 3),
  );
  return {
    stop() {
      if (refusal) throw refusal;
      clearTimeout(timer);
    },
    race: (admission) => Promise.race([admission, passed.promise]).finally(() => clearTimeout(timer)),
  };
}
