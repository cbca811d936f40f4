import { CapstanError, GenerationRequest, parseInput } from "@capstan/protocol";
import { translateRequest } from "../../names/translate.ts";
import { withClientFieldNames } from "../jobs/translate.ts";

/** Runs `act` on a native request whose model and input may have other services' names. Refusals use those names. */
export function withOwnNames<Result>(
  sent: GenerationRequest,
  act: (request: GenerationRequest, warnings: string[]) => Promise<Result>,
): Promise<Result> {
  const { request, names, warnings } = translateRequest(sent.model, sent.input, {
    unhonoured: "refuse",
    isNested: true,
  });
  const n = parseInput(GenerationRequest.shape.n, request.n ?? sent.n, names.n);
  if (sent.n !== 1 && sent.n !== n) {
    const message = `\`${names.n}\` and \`n\` set the same thing to different values. Send only one.`;
    throw new CapstanError("invalid_input", message, { param: names.n });
  }
  return act({ ...sent, model: request.model, input: request.input, n }, warnings).catch((error) => {
    throw error instanceof CapstanError ? withClientFieldNames(error, names) : error;
  });
}
