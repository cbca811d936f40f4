// What the OpenAI and Replicate adapters share.
import { findModel, modelNamed, wrongKind } from "@capstan/catalog";
import { CapstanError, GenerationRequest, type Kind, parseInput } from "@capstan/protocol";
import type { JobView } from "../account/generations.ts";
import type { KeyCaller } from "./access.ts";
import { asRefusal } from "./errors.ts";
import type { Manner } from "./generation/order-request.ts";
import { submit } from "./generation/submit.ts";
import type { Exchange } from "./route.ts";

export type Fields = Record<string, unknown>;

const RETRIED_STATUSES = [408, 409, 429];
/** Failed Dependency, which no client retries. */
const FINAL_STATUS = 424;

/** These clients send null for a field that is not set. */
export const pick = (fields: Fields, names: string[]): Fields =>
  Object.fromEntries(
    names.flatMap((name) =>
      fields[name] === undefined || fields[name] === null ? [] : [[name, fields[name]]],
    ),
  );

export const unsupported = (param: string, what: string): CapstanError =>
  new CapstanError("invalid_input", `Capstan does not support ${what}.`, { param });

/** These clients repeat a failed POST with no idempotency key. Once a job may exist, no reply invites that. */
export function final(error: unknown, { context }: Exchange): CapstanError {
  const { code, message, param, status } = asRefusal(error, context.var.requestId);
  const isRetried = status >= 500 || RETRIED_STATUSES.includes(status);
  return new CapstanError(code, message, { param, status: isRetried ? FINAL_STATUS : status });
}

/** Words a refusal in the client's own field names. */
function inTheirWords(error: CapstanError, names: Record<string, string>): CapstanError {
  if (!error.param) return error;
  const param =
    names[error.param] ?? (names.input === "" ? error.param.replace(/^input\./, "") : error.param);
  return new CapstanError(error.code, error.message.replace(`\`${error.param}\``, `\`${param}\``), {
    ...error,
    param,
  });
}

export interface Translated extends Manner {
  /** A generation request, not yet checked. */
  request: Fields;
  /** The only kind of model that the route serves, if there is one. */
  kind?: Kind;
  /** The client's names for our fields. An `input` of "" says that its fields are not nested. */
  names: Record<string, string>;
}

/** Takes a translated request down the one path that every job takes. */
export async function submitTranslated(
  exchange: Exchange,
  caller: KeyCaller,
  { request: given, kind, names, ...manner }: Translated,
): Promise<JobView> {
  try {
    const request = parseInput(GenerationRequest, given);
    const model =
      kind === "text" || kind === undefined ? modelNamed(request.model) : findModel(request.model);
    if (kind && model.kind !== kind) throw wrongKind(model, kind, "model");
    return await submit(exchange, caller, request, manner);
  } catch (error) {
    // A refusal is certain. After any other failure the job may have been admitted.
    throw error instanceof CapstanError ? inTheirWords(error, names) : final(error, exchange);
  }
}
