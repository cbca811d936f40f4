import type { CapstanError, GenerationRequest } from "@capstan/protocol";
import { erase } from "../../media/erase.ts";
import { jobMediaKey, jobPrefix } from "../../media/keys.ts";
import { screen } from "../../moderation/screen.ts";
import { checkUrl } from "../../outbound/guard.ts";
import type { KeyCaller } from "../access.ts";
import type { Exchange } from "../route.ts";
import { briefOf } from "./brief.ts";
import { type Received, receive } from "./inputs.ts";
import type { Intake, Manner } from "./order-request.ts";

/** Checks all that can be checked without the `Account`. */
export function intakeOf(
  exchange: Exchange,
  caller: KeyCaller,
  request: GenerationRequest,
  manner: Manner,
): Intake {
  if (request.webhook_url !== undefined) checkUrl(request.webhook_url, "webhook_url", exchange.settings);
  return { exchange, caller, request, manner, brief: briefOf(request, Boolean(manner.stream)) };
}

export const objectionTo = ({ exchange, caller, brief }: Intake): Promise<CapstanError | undefined> =>
  screen(exchange.env, brief.prompts, () => caller.account.identify(caller.key));

/** One at a time, so that only one input's buffers are in memory. */
export async function receiveAll(
  { exchange, caller, brief, manner }: Intake,
  jobId: string,
): Promise<Received[]> {
  const received: Received[] = [];
  for (const field of brief.media) {
    const key = jobMediaKey(caller.organizationId, jobId, field.name);
    received.push(await receive(exchange, caller, field, key, manner.uploads?.get(field.reference)));
  }
  return received;
}

/** Erases what was staged for a job that will not be. If this fails, the `Account` does it later. */
export function discard({ exchange: { context, env }, caller }: Intake, jobId: string): void {
  context.executionCtx.waitUntil(erase(env.MEDIA, { prefix: jobPrefix(caller.organizationId, jobId) }));
}
