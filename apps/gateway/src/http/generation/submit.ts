import { CapstanError, type GenerationRequest } from "@capstan/protocol";
import type { Admission } from "../../account/admission.ts";
import type { JobView } from "../../account/generations.ts";
import type { JobFile } from "../../account/job.ts";
import { newId } from "../../ids.ts";
import { jobMediaKey } from "../../media/keys.ts";
import type { KeyCaller } from "../access.ts";
import { idempotencyOf } from "../idempotency.ts";
import type { Exchange } from "../route.ts";
import { copyTo, isDataUri, type Received } from "./inputs.ts";
import { discard, intakeOf, objectionTo, receiveAll } from "./intake.ts";
import { type Intake, type Manner, orderRequestOf } from "./order-request.ts";

/** The limits go into the reply's headers either way. */
function jobOf({ context }: Exchange, admission: Admission): JobView {
  context.set("limits", admission.limits);
  if ("view" in admission) return admission.view;
  throw new CapstanError(admission.refusal.code, admission.refusal.message, admission.refusal);
}

async function storeFiles(
  { exchange, caller, brief }: Intake,
  jobId: string,
  received: Received[],
): Promise<JobFile[]> {
  const { MEDIA } = exchange.env;
  const files: JobFile[] = [];
  for (const input of received) {
    const { name, reference, media } = input;
    const key = jobMediaKey(caller.organizationId, jobId, name);
    await copyTo(MEDIA, input, key);
    const { contentType, sizeBytes } = media;
    files.push({ key, name, contentType, sizeBytes, reference: isDataUri(reference) ? null : reference });
  }
  if (brief.spilled !== undefined) {
    const [key, body] = [jobMediaKey(caller.organizationId, jobId, "request"), new Blob([brief.spilled])];
    await MEDIA.put(key, body);
    files.push({
      key,
      name: "request",
      contentType: "application/json",
      sizeBytes: body.size,
      reference: null,
    });
  }
  return files;
}

/** The one way in for a job, from every API. A repeat of an earlier request returns that request's job. */
export async function submit(
  exchange: Exchange,
  caller: KeyCaller,
  request: GenerationRequest,
  manner: Manner = {},
): Promise<JobView> {
  const { account, key } = caller;
  const intake = intakeOf(exchange, caller, request, manner);
  const { model, media, spilled } = intake.brief;
  const jobId = newId("gen");
  const submission = {
    jobId,
    idempotency: await idempotencyOf(exchange.request, { ...request, wait: undefined }),
  };

  const objection = await objectionTo(intake);
  if (objection) {
    // The policy may have changed since this same request was accepted.
    const repeat = await account.repeatOf(key, submission);
    if (!repeat) throw objection;
    return jobOf(exchange, repeat);
  }
  if (media.length === 0 && spilled === undefined)
    return jobOf(exchange, await account.admit(key, submission, await orderRequestOf(intake, [])));

  const earlier = await account.stageInputs(key, submission, model);
  if (earlier) return jobOf(exchange, earlier);
  try {
    const received = await receiveAll(intake, jobId);
    const order = {
      ...(await orderRequestOf(intake, received)),
      files: await storeFiles(intake, jobId, received),
    };
    const view = jobOf(exchange, await account.admit(key, submission, order));
    if (view.job.id !== jobId) discard(intake, jobId);
    return view;
  } catch (error) {
    // After any other failure the job may have been admitted.
    if (error instanceof CapstanError) discard(intake, jobId);
    throw error;
  }
}
