import { type CapstanError, type ErrorCode, errorDetail } from "@capstan/protocol";
import type { CallToolResult } from "@modelcontextprotocol/server";

const CHOOSE_MODEL = "Call `find_models` for the models that this key may use.";
const REPEAT = "Wait a little, and repeat the same call. A repeat is never charged twice.";
const TELL_USER = "Repeating the call will not help. Tell the user.";

const NEXT_STEPS: Partial<Record<ErrorCode, string>> = {
  invalid_input:
    "Correct the argument that `param` names. `get_model` gives the fields of a model's `input`.",
  model_not_found: CHOOSE_MODEL,
  model_not_allowed: CHOOSE_MODEL,
  insufficient_quota:
    "Ask the user to add credit, or make a cheaper request. `get_usage` shows what is left.",
  usage_limit_exceeded:
    "A limit on this key was reached. `get_usage` shows what is left, and when it resets.",
  not_found: "Check the id against the result that gave it.",
  rate_limited: REPEAT,
  queue_full: REPEAT,
  internal_error: REPEAT,
};

/**
 * Presents a refusal as the next step, and then the error as JSON, because its message may quote other people.
 * There is no `structuredContent`, which some clients would check against the schema of a success.
 */
export function presentRefusal(error: CapstanError): CallToolResult {
  const data = { error: { ...errorDetail(error), retry_after_seconds: error.retryAfterSeconds } };
  return {
    content: [
      {
        type: "text",
        text: `The call failed with \`${error.code}\`. ${NEXT_STEPS[error.code] ?? TELL_USER}`,
      },
      { type: "text", text: JSON.stringify(data) },
    ],
    isError: true,
  };
}
