// Chat, completions, embeddings and responses share this code for submitting a text job and reading its reply.

import { CapstanError, type TextReply } from "@capstan/protocol";
import type { JobView } from "../../account/jobs/buyer.ts";
import type { JobIn } from "../../jobs/job.ts";
import type { ShownJob } from "../../jobs/shown.ts";
import { readReply } from "../../kinds/text/verify.ts";
import { type TranslateOptions, translateRequest } from "../../names/translate.ts";
import type { Fields } from "../../platform/fields.ts";
import type { KeyCaller } from "../http/access.ts";
import type { RequestContext } from "../http/route.ts";
import { submitTranslated, withoutRetry } from "../jobs/translate.ts";
import { awaitCompletion, START_WITHIN_SECONDS } from "./wait.ts";

export const STREAMED_REPLY = {
  200: { description: "The reply, whole or streamed.", mediaType: "text/event-stream" },
};

interface TextSubmission extends Pick<TranslateOptions, "textMode" | "unhonoured"> {
  /** The body as the client sent it. */
  sent: Fields;
  /** The fields for the table of names to translate. */
  fields: Fields;
  isStreamed: boolean;
  /** The client's names for those fields of `input` that the route itself has renamed. */
  names?: Record<string, string>;
}

export function submitText(
  context: RequestContext,
  caller: KeyCaller,
  { sent, fields, isStreamed, names, ...options }: TextSubmission,
): Promise<JobView> {
  const translation = translateRequest(sent.model ?? undefined, fields, { ...options, serves: "text" });
  return submitTranslated(context, caller, {
    ...translation,
    names: { ...translation.names, ...names },
    stream: isStreamed ? "attached" : null,
    sent,
    request: { start_within: START_WITHIN_SECONDS, ...translation.request },
  });
}

/** Waits for a job that is not streamed, and presents it. The job is paid for by then, so no failure is retried. */
export const awaitReply = <Reply>(
  context: RequestContext,
  caller: KeyCaller,
  view: JobView,
  present: (job: ShownJob<JobIn<"completed">>) => Promise<Reply>,
): Promise<Reply> =>
  awaitCompletion(context, caller, view).then((job) =>
    present(job).catch((error) => {
      throw withoutRetry(error, context);
    }),
  );

export async function readStoredReply({ env }: RequestContext, job: JobIn<"completed">): Promise<TextReply> {
  const [stored] = job.state.output.items;
  const reply = stored && (await readReply(env.MEDIA, stored));
  if (!reply) throw new CapstanError("gone", "This Idempotency-Key's reply was streamed, and is not kept.");
  return reply;
}
