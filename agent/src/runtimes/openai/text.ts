import { Choice, Embedding } from "@capstan/protocol";
import { createParser } from "eventsource-parser";
import { z } from "zod";
import { RenderError, RuntimeDownError, runtimeFailure } from "../../errors/errors.ts";
import type { TextJob, TextPart } from "../../render/runtime.ts";
import {
  afterAccepted,
  BUSY_STATUSES,
  describeResponse,
  parseJson,
  readText,
  type Server,
  toMidRenderError,
} from "../server.ts";

export const TEXT_PATHS = {
  chat: "/v1/chat/completions",
  completion: "/v1/completions",
  embedding: "/v1/embeddings",
};

/** This is only a last resort. The agent's stall timeout is what catches a hang. */
const REPLY_TIMEOUT_MS = 6 * 3_600_000;
const MAX_EVENT_CHARACTERS = 512 * 1024;
const INPUT_STATUSES = [400, 413, 422];
const TOO_LONG = /context|too (long|large)|maximum.{0,30}tokens/i;
/** llama.cpp refuses a request that it does not support with a 500 or a 501, so the message has to be matched. */
const UNSUPPORTED = /not supported|does not support|too large to process/i;
const MAX_REASON_CHARACTERS = 300;

const Failure = z.union([
  z
    .object({
      error: z.union([z.string(), z.object({ message: z.string() }).transform(({ message }) => message)]),
    })
    .transform(({ error }) => error),
  z.object({ message: z.string() }).transform(({ message }) => message),
]);

const Part = z.object({
  choices: z.array(Choice).nullish(),
  data: z.array(Embedding).nullish(),
  usage: z
    .object({
      prompt_tokens: z.int().min(0).nullish(),
      completion_tokens: z.int().min(0).nullish(),
      completion_tokens_details: z.object({ reasoning_tokens: z.int().min(0).nullish() }).nullish(),
    })
    .nullish(),
});

/** The limit is sent as `max_tokens`, and embeddings are requested as floats, because every server supports those. */
function buildBody({ mode, input, plan }: TextJob, model: string | undefined): Record<string, unknown> {
  if (mode === "embedding") return { ...input, model, encoding_format: "float" };
  const streaming = plan.stream && { stream: true, stream_options: { include_usage: true } };
  return { ...input, model, max_tokens: plan.max_tokens, max_completion_tokens: undefined, ...streaming };
}

/**
 * Converts a refusal into an error. If the request is at fault, the buyer gets the reason with the owner's
 * paths removed.
 */
function toError(server: Server, status: number, text: string): Error {
  const reason = parseJson(Failure, text) ?? "";
  if (BUSY_STATUSES.includes(status))
    return new RuntimeDownError(`${server.label} is busy (HTTP ${status}).`);
  if (!INPUT_STATUSES.includes(status) && !UNSUPPORTED.test(reason))
    return runtimeFailure(describeResponse(status, text));
  const shown = reason
    .replace(/(?<!\w)([A-Za-z]:\\|\/)[^\s"']*[\\/][^\s"']*/g, "…")
    .slice(0, MAX_REASON_CHARACTERS);
  return new RenderError("input", `The model's server refused the request${shown ? `: ${shown}` : "."}`);
}

async function sendRequest(
  server: Server,
  job: TextJob,
  body: object,
  signal: AbortSignal,
): Promise<Response> {
  // An unreachable server fails the job, which sends it to another provider. If it were handed back, it could
  // return here.
  const response = await afterAccepted(signal, () =>
    server.request(TEXT_PATHS[job.mode], { body, signal, timeoutMs: REPLY_TIMEOUT_MS }),
  );
  if (response.ok) return response;
  const text = await readText(response).catch(() => "");
  // vLLM refuses a limit that exceeds the remaining context. Without a limit it stops at the context's end,
  // which comes sooner.
  if (
    job.plan.max_tokens_is_default &&
    response.status === 400 &&
    TOO_LONG.test(text) &&
    "max_tokens" in body
  ) {
    const { max_tokens: _, ...unlimited } = body;
    return sendRequest(server, job, unlimited, signal);
  }
  throw toError(server, response.status, text);
}

const hasReasoning = ({ choices = [] }: TextPart): boolean =>
  choices.some(({ delta, message }) =>
    [delta, message].some((part) => part?.reasoning || part?.reasoning_content),
  );

/** Reasoning that the server counts and does not show is left out, since the gateway pays only for text that it sees. */
function parsePart(text: string, hasShownReasoning = false): TextPart {
  const { choices, data, usage } = parseJson(Part, text) ?? {};
  if (!choices && !data && !usage)
    throw runtimeFailure(parseJson(Failure, text) ?? "The server's answer is not in OpenAI's form.");
  const isShown = hasShownReasoning || hasReasoning({ choices: choices ?? undefined });
  const hiddenTokens = isShown ? 0 : (usage?.completion_tokens_details?.reasoning_tokens ?? 0);
  const outputTokens = usage?.completion_tokens ?? undefined;
  return {
    choices: choices ?? undefined,
    data: data ?? undefined,
    usage: usage
      ? {
          input_tokens: usage.prompt_tokens ?? undefined,
          output_tokens:
            outputTokens && (outputTokens > hiddenTokens ? outputTokens - hiddenTokens : outputTokens),
        }
      : undefined,
  };
}

async function* readEvents({ body }: Response): AsyncGenerator<string> {
  const events: string[] = [];
  const parser = createParser({
    onEvent: ({ data }) => events.push(data),
    maxBufferSize: MAX_EVENT_CHARACTERS,
  });
  const decoder = new TextDecoder();
  for await (const bytes of body ?? []) {
    parser.feed(decoder.decode(bytes, { stream: true }));
    yield* events.splice(0);
  }
}

/**
 * Yields the parts of the server's reply. Aborting closes the connection, which is how these servers are told
 * to stop.
 */
export async function* generateText(
  server: Server,
  job: TextJob,
  model: string | undefined,
  signal: AbortSignal,
): AsyncGenerator<TextPart> {
  const response = await sendRequest(server, job, buildBody(job, model), signal);
  try {
    if (!job.plan.stream) return yield parsePart(await readText(response));
    let finished = 0;
    let hasShownReasoning = false;
    for await (const data of readEvents(response)) {
      if (data === "[DONE]") continue;
      const part = parsePart(data, hasShownReasoning);
      hasShownReasoning ||= hasReasoning(part);
      finished += part.choices?.filter(({ finish_reason }) => finish_reason !== null).length ?? 0;
      yield part;
    }
    if (finished === 0) throw new Error("the stream ended before the reply did");
  } catch (error) {
    throw toMidRenderError(error, signal);
  }
}
