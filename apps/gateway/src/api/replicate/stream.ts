import { CapstanError } from "@capstan/protocol";
import type { StreamCursor } from "../../account/jobs/stream.ts";
import type { ShownJob } from "../../jobs/shown.ts";
import { equalSecrets } from "../../platform/hmac.ts";
import { type AccountStub, accountStub } from "../../stubs.ts";
import { anyone } from "../http/access.ts";
import { asRefusal, REPLICATE_PATH } from "../http/errors.ts";
import { eventStream, formatEvent, KEEP_ALIVE, KEEP_ALIVE_MS } from "../http/event-stream.ts";
import { type RequestContext, route } from "../http/route.ts";
import { presentView } from "../jobs/generation.ts";
import { signStreamLink, toPredictionOutput } from "./present.ts";

const formatFailure = (detail: string): string =>
  formatEvent(JSON.stringify({ detail }), "error") + formatEvent(JSON.stringify({ reason: "error" }), "done");

/** `position` is how much text has been sent. The `Account` cannot send the rest of a text that has moved to R2. */
async function formatFinalEvents(context: RequestContext, job: ShownJob, position: number): Promise<string> {
  const generation = await presentView(context, { job, progress: null });
  if (generation.error) return formatFailure(generation.error.message);
  const text = generation.output?.text;
  const rest = job.order.stream === "attached" ? undefined : text?.slice(position);
  const outputs = text === undefined ? [toPredictionOutput(generation) ?? []].flat() : rest ? [rest] : [];
  const outcome = generation.status === "cancelled" ? { reason: "canceled" } : {};
  return (
    outputs.map((output) => formatEvent(output, "output")).join("") +
    formatEvent(JSON.stringify(outcome), "done")
  );
}

async function* streamOutput(
  context: RequestContext,
  account: AccountStub,
  id: string,
): AsyncGenerator<string> {
  let cursor: StreamCursor = { position: 0, round: null };
  try {
    yield KEEP_ALIVE;
    for (;;) {
      const batch = await account.followStream(id, cursor, KEEP_ALIVE_MS);
      yield batch.pieces.map((text) => formatEvent(text, "output")).join("") || KEEP_ALIVE;
      if (batch.ending === "broken")
        return yield formatFailure("The provider was replaced. Read the stream again.");
      if (batch.ending) return yield await formatFinalEvents(context, batch.ending, batch.cursor.position);
      cursor = batch.cursor;
    }
  } catch (error) {
    yield formatFailure(asRefusal(error, context.hono.var.requestId).message);
  }
}

export const streamRoute = route({
  id: "streamPrediction",
  method: "GET",
  path: `${REPLICATE_PATH}/streams/{token}`,
  summary: "Follow a prediction's output",
  description: "Use a prediction's `urls.stream`, which needs no key.",
  access: anyone,
  otherReplies: { 200: { description: "`output` events, then `done`.", mediaType: "text/event-stream" } },
  async handle({ params, ...context }) {
    const [organizationId = "", id = "", signature = ""] = params.token.split(".");
    if (!equalSecrets(signature, await signStreamLink(context.settings.tokenSecret, organizationId, id)))
      throw new CapstanError(
        "forbidden",
        "This link's signature is not valid. Use the whole URL, exactly as given.",
      );
    return eventStream(streamOutput(context, accountStub(context.env, organizationId), id));
  },
});
