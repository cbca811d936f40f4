import { isCommunityId } from "@capstan/catalog";
import type { GenerationRequest } from "@capstan/protocol";
import type { Callback, Order } from "../../account/job.ts";
import { inputVersionOf } from "../../media/input-version.ts";
import type { OrderRequest } from "../../policy/order.ts";
import { queueOf } from "../../queue/stub.ts";
import type { KeyCaller } from "../access.ts";
import { type Exchange, originOf } from "../route.ts";
import type { Brief } from "./brief.ts";
import { factsOf, type Received } from "./inputs.ts";

/** What an adapter needs of a job, beyond what a generation request can say. */
export interface Manner {
  stream?: Order["stream"];
  callback?: Omit<Callback, "url">;
  /** The files of a form, by the references that stand for them in `input`. */
  uploads?: Map<string, Blob>;
}

/** One request on its way in. */
export interface Intake {
  exchange: Exchange;
  caller: KeyCaller;
  request: GenerationRequest;
  brief: Brief;
  manner: Manner;
}

export async function orderRequestOf(
  { exchange, caller, request, brief, manner }: Intake,
  received: Received[],
): Promise<OrderRequest> {
  const [randomSeed = 0] = crypto.getRandomValues(new Uint32Array(1));
  const { stream = null, callback = { dialect: "capstan", onStart: false, onEnd: true } } = manner;
  return {
    model: brief.model,
    subject: brief.subjectOf({ randomSeed, ...factsOf(received) }),
    lowestAsks: isCommunityId(brief.model)
      ? await queueOf(exchange.env, "text").lowestAsks(caller.organizationId)
      : new Map(),
    routing: request.routing,
    files: [],
    inputVersion: inputVersionOf(received),
    stream,
    startWithinMs: Math.round(request.start_within * 1000),
    metadata: request.metadata,
    callback: request.webhook_url === undefined ? null : { ...callback, url: request.webhook_url },
    origin: originOf(exchange.request),
    requestId: exchange.context.var.requestId,
  };
}
