import { CapstanError } from "@capstan/protocol";
import type { StreamCursor } from "../../account/jobs/stream.ts";
import type { ShownJob } from "../../jobs/shown.ts";
import { equalSecrets } from "../../platform/hmac.ts";
import { type AccountStub, accountStub } from "../../stubs.ts";
import { anyone } from "../http/access.ts";
import { asRefusal, REPLICATE_PATH } from "../http/errors.ts";
import { eventStream, formatEvent, KEEP_ALIVE_MS } from "../http/event-stream.ts";
import { type RequestContext, route } from "../http/route.ts";
import { presentView } from "../jobs/generation.ts";
import { signStreamLink, toPredictionOutput } from "./present.ts";

/** This has no blank line after it, because once an `id` has been sent some clients take that for an empty event. */
const KEEP_ALIVE = ": waiting\n";

/**
 * Formats the id that the events after it have. Python's stable client drops every event until it has seen one, and a
 * browser that reconnects sends the last one back.
 */
const formatId = ({ position, round }: StreamCursor): string => `id: ${position}.${round ?? 0}\n`;

function readCursor({ headers }: Request): StreamCursor {
  const [, position = 0, round = 0] = /^(\d{1,9})\.(\d{1,6})$/.exec(headers.get("Last-Event-ID") ?? "") ?? [];
  return { position: Number(position), round: Number(round) || null };
}

/**
 * Replicate's own example opens the stream `withCredentials`, and a browser then refuses the origin `*`. Allowing that
 * is safe only because the link alone gives access, and no cookie is read.
 */
function allowCredentials({ headers }: Response, origin: string | null): void {
  headers.set("Vary", "Origin");
  if (origin === null) return;
  headers.set("Access-Control-Allow-Origin", origin);
  headers.set("Access-Control-Allow-Credentials", "true");
}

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
  let cursor = readCursor(context.request);
  try {
    yield KEEP_ALIVE;
    for (;;) {
      const batch = await account.followStream(id, cursor, KEEP_ALIVE_MS);
      cursor = batch.cursor;
      const outputs = batch.pieces.map((text) => formatEvent(text, "output")).join("");
      yield outputs ? formatId(cursor) + outputs : KEEP_ALIVE;
      if (batch.ending === "broken")
        return yield formatId(cursor) + formatFailure("The provider was replaced. Read the stream again.");
      if (batch.ending)
        return yield formatId(cursor) + (await formatFinalEvents(context, batch.ending, cursor.position));
    }
  } catch (error) {
    yield formatId(cursor) + formatFailure(asRefusal(error, context.hono.var.requestId).message);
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
    const response = eventStream(streamOutput(context, accountStub(context.env, organizationId), id));
    allowCredentials(response, context.request.headers.get("Origin"));
    return response;
  },
});
