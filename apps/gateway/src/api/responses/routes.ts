import { OpenaiResponse } from "@capstan/protocol";
import { z } from "zod";
import type { JobView } from "../../account/jobs/buyer.ts";
import { type Fields, pick } from "../../platform/fields.ts";
import { jobSubmitter, type KeyCaller } from "../http/access.ts";
import { MEDIA_JSON_LIMIT } from "../http/json-body.ts";
import { type RequestContext, route, TOLERANT_QUERY } from "../http/route.ts";
import { awaitReply, readStoredReply, STREAMED_REPLY, submitText } from "../openai/text-job.ts";
import { streamText } from "../openai/text-stream.ts";
import { ResponseOutput } from "./output.ts";
import { toResponseUsage, toSettings, toStartedResponse } from "./present.ts";
import { readReferences } from "./references.ts";
import { OTHER_NAMES, parseResponseRequest, ResponseRequest, toChatInput } from "./request.ts";
import { responseEvents } from "./stream.ts";

const FIELD_NAMES = { "input.messages": "input" };

const streamResponse = (context: RequestContext, caller: KeyCaller, { job }: JobView, settings: Fields) =>
  streamText(context, caller, job, (model) => responseEvents(toStartedResponse(job, model, settings)));

const awaitResponse = (context: RequestContext, caller: KeyCaller, view: JobView, settings: Fields) =>
  awaitReply(context, caller, view, async (job): Promise<OpenaiResponse> => {
    const reply = await readStoredReply(context, job);
    const output = new ResponseOutput(job.id);
    output.add("choices" in reply ? reply.choices : []);
    return {
      ...toStartedResponse(job, job.order.model, settings),
      ...output.finish(),
      usage: toResponseUsage(job),
    };
  });

export const responseRoute = route({
  id: "createResponse",
  method: "POST",
  path: "/v1/responses",
  summary: "Make a response",
  description:
    "OpenAI's Responses API, without stored conversations or hosted tools. It runs as a chat. Unknown fields are refused.",
  access: jobSubmitter,
  idempotent: true,
  query: TOLERANT_QUERY,
  body: z.looseObject({}),
  documentedBody: ResponseRequest,
  example: { model: "qwen/qwen3-8b", input: "Name a knot." },
  bodyLimit: MEDIA_JSON_LIMIT,
  reply: OpenaiResponse,
  otherReplies: STREAMED_REPLY,
  async handle({ caller, body, ...context }) {
    const request = parseResponseRequest(body);
    const { max_tokens, ...input } = toChatInput(request, await readReferences(context, caller, request));
    const fields = { ...input, max_output_tokens: max_tokens, ...pick(body, OTHER_NAMES) };
    const isStreamed = request.stream === true;
    const view = await submitText(context, caller, {
      sent: body,
      fields,
      textMode: "chat",
      unhonoured: "refuse",
      isStreamed,
      names: FIELD_NAMES,
    });
    // Nothing more is awaited here, so that the request's body is freed while the job runs.
    return (isStreamed ? streamResponse : awaitResponse)(context, caller, view, toSettings(request));
  },
});
