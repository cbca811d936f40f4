import { CapstanError } from "@capstan/protocol";
import type { Job } from "../../account/job.ts";
import type { Cursor } from "../../account/streaming.ts";
import { type AccountStub, accountOf } from "../../account/stub.ts";
import { equalSecrets } from "../../auth/hmac.ts";
import { generationOf } from "../../present/generation.ts";
import { outputOf, REPLICATE_PATH, streamSignature } from "../../present/replicate.ts";
import { anyone } from "../access.ts";
import { asRefusal } from "../errors.ts";
import { eventOf, eventStream, KEEP_ALIVE, KEEP_ALIVE_MS } from "../event-stream.ts";
import { linkerFor } from "../generation/present.ts";
import { type Exchange, route } from "../route.ts";

const failure = (detail: string): string =>
  eventOf(JSON.stringify({ detail }), "error") + eventOf(JSON.stringify({ reason: "error" }), "done");

async function lastEvents(exchange: Exchange, job: Job): Promise<string> {
  const generation = await generationOf({ job, progress: null }, null, linkerFor(exchange));
  if (generation.error) return failure(generation.error.message);
  const files = generation.output?.text === undefined ? [outputOf(generation) ?? []].flat() : [];
  const outcome = generation.status === "cancelled" ? { reason: "canceled" } : {};
  return files.map((url) => eventOf(url, "output")).join("") + eventOf(JSON.stringify(outcome), "done");
}

async function* eventsOf(exchange: Exchange, account: AccountStub, id: string): AsyncGenerator<string> {
  let cursor: Cursor = { position: 0, round: null };
  try {
    yield KEEP_ALIVE;
    for (;;) {
      const batch = await account.followStream(id, cursor, KEEP_ALIVE_MS);
      yield batch.pieces.map((text) => eventOf(text, "output")).join("") || KEEP_ALIVE;
      if (batch.ending === "broken")
        return yield failure("The provider was replaced. Read the stream again.");
      if (batch.ending) return yield await lastEvents(exchange, batch.ending);
      cursor = batch.cursor;
    }
  } catch (error) {
    yield failure(asRefusal(error, exchange.context.var.requestId).message);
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
  async handle({ params, ...exchange }) {
    const [organizationId = "", id = "", signature = ""] = params.token.split(".");
    if (!equalSecrets(signature, await streamSignature(exchange.settings.tokenSecret, organizationId, id)))
      throw new CapstanError(
        "forbidden",
        "This link's signature is not valid. Use the whole URL, exactly as given.",
      );
    return eventStream(eventsOf(exchange, accountOf(exchange.env, organizationId), id));
  },
});
