import {
  type CompletedResult,
  type Embedding,
  LIMITS,
  TEXT_INPUTS,
  type TextInput,
  type Tokens,
} from "@capstan/protocol";
import type { Desk, JobOf } from "../desk.ts";
import { RenderError, runtimeFailure } from "../failure.ts";
import type { RenderContext, TextJob, TextPart } from "../runtime.ts";
import { supervise } from "../supervise.ts";
import { ChunkSender } from "./chunk-sender.ts";

const REPLY = "reply.json";

/** Checked here too, so that a runtime gets nothing that this agent does not know of. */
export async function requestOf({ mode, input }: JobOf<"text">, desk: Desk): Promise<TextInput> {
  const given = input ?? (await desk.lease.input("request", (response) => response.json(), desk.patiently()));
  const parsed = TEXT_INPUTS[mode].safeParse(given);
  if (!parsed.success)
    throw new RenderError("provider", "The provider's agent does not know a field of this request.");
  return parsed.data;
}

/** Packed little-endian float32, which not every server can send. */
const packed = ({ embedding, ...rest }: Embedding): Embedding => ({
  ...rest,
  embedding:
    typeof embedding === "string"
      ? embedding
      : Buffer.from(new Float32Array(embedding).buffer).toString("base64"),
});

/** Hands each part of the runtime's answer to `take`, and returns the server's token counts. */
async function answer(job: TextJob, desk: Desk, take: (part: TextPart) => void): Promise<Partial<Tokens>> {
  const runText = desk.runtime.runText?.bind(desk.runtime);
  if (!runText) throw runtimeFailure("This runtime makes no text.");
  let usage: Partial<Tokens> = {};
  const work = async (context: RenderContext) => {
    let parts = 0;
    for await (const part of runText(job, context.signal)) {
      usage = part.usage ?? usage;
      take(part);
      context.onProgress({ fraction: ++parts, stage: "writing" });
    }
  };
  // The buyer is waiting on the line, so a server that is down costs the job at once. Its words are its progress.
  await supervise(
    desk.runtime,
    work,
    { signal: desk.signal, onProgress: () => {} },
    { ...desk.patience, restartMs: 0 },
  );
  desk.freeRuntime();
  return usage;
}

export async function deliverText(
  { id, model, mode, plan }: JobOf<"text">,
  input: TextInput,
  desk: Desk,
): Promise<CompletedResult> {
  const job = { id, model, mode, input, plan };
  if (plan.stream) {
    using sender = new ChunkSender(desk);
    const usage = await answer(job, desk, ({ choices }) => choices?.length && sender.push(choices));
    await sender.finish();
    return { status: "completed", outputs: [], usage };
  }

  const parts: TextPart[] = [];
  const usage = await answer(job, desk, (part) => parts.push(part));
  const data = parts.flatMap((part) => part.data ?? []);
  const isPacked = "encoding_format" in input && input.encoding_format === "base64";
  const reply =
    mode === "embedding"
      ? { data: isPacked ? data.map(packed) : data }
      : { choices: parts.flatMap((part) => part.choices ?? []) };
  const file = new Blob([JSON.stringify(reply)]);
  if (file.size > LIMITS.replyBytes) {
    const message = `The reply is over ${LIMITS.replyBytes / 2 ** 20} MiB. Ask for less at once, or for base64 embeddings.`;
    throw new RenderError("input", message);
  }
  await desk.lease.upload(REPLY, file, desk.patiently());
  return { status: "completed", outputs: [{ name: REPLY }], usage };
}
