import { TEST_VIDEO_MODEL } from "@capstan/catalog";
import {
  CapstanError,
  DeletedGeneration,
  DocumentedGenerationRequest,
  DryRun,
  Generation,
  GenerationChanges,
  GenerationListQuery,
  GenerationQuery,
  GenerationRequest,
  listSchema,
  Report,
  ReportRequest,
} from "@capstan/protocol";
import { z } from "zod";
import { findServedModel } from "../../names/translate.ts";
import type { Env } from "../../platform/env.ts";
import { isId } from "../../platform/ids.ts";
import { withPostgres } from "../../platform/postgres/connect.ts";
import { findUsageWithMetadata } from "../../platform/postgres/erase-customer.ts";
import { eraseMedia } from "../../platform/r2/erase.ts";
import { jobPrefix } from "../../platform/r2/store.ts";
import { jobReader, jobSubmitter, type KeyCaller } from "../http/access.ts";
import { MEDIA_JSON_LIMIT } from "../http/json-body.ts";
import { presentPage, route } from "../http/route.ts";
import { dryRun } from "../jobs/dry-run.ts";
import { streamEvents } from "../jobs/events.ts";
import { presentJob, presentJobs } from "../jobs/generation.ts";
import { submit } from "../jobs/submit.ts";
import { presentAdmitted, waitAndPresent } from "../jobs/wait.ts";
import { withOwnNames } from "./translate.ts";

export async function eraseGeneration(env: Env, caller: KeyCaller, id: string): Promise<void> {
  await caller.account.deleteJob(caller.key, id);
  // The outbox guarantees the erasure.
  // Erasing here too makes the links stop working before the reply is sent.
  await eraseMedia(env.MEDIA, { prefix: jobPrefix(caller.organizationId, id) });
}

/** A job's metadata outlasts it in its billing events, so a job that has expired can still be deleted. */
async function eraseExpiredGeneration(
  env: Env,
  { account, key, organizationId }: KeyCaller,
  id: string,
): Promise<boolean> {
  const row = isId(id) && (await withPostgres(env, (db) => findUsageWithMetadata(db, organizationId, id)));
  return row ? account.deleteExpiredJob(key, id, row.customerId) : false;
}

export const generationRoutes = [
  route({
    id: "createGeneration",
    method: "POST",
    path: "/v1/generations",
    summary: "Submit a job",
    description:
      "Holds the most that the job can cost, and queues it. Once it is accepted the reply is always 200.",
    access: jobSubmitter,
    idempotent: true,
    body: GenerationRequest,
    example: { model: TEST_VIDEO_MODEL, input: { prompt: "a kite over dunes", duration: 2 }, wait: 30 },
    documentedBody: DocumentedGenerationRequest,
    bodyLimit: MEDIA_JSON_LIMIT,
    reply: z.union([Generation, DryRun]),
    async handle({ caller, body, ...context }) {
      if (body.dry_run)
        return withOwnNames(body, (request, warnings) => dryRun(context, caller, request, warnings));
      const view = await withOwnNames(body, (request, warnings) =>
        submit(context, caller, request, { warnings }),
      );
      context.hono.set("warnings", view.job.order.warnings);
      return presentAdmitted(context, caller, view, body.wait);
    },
  }),

  route({
    id: "listGenerations",
    method: "GET",
    path: "/v1/generations",
    summary: "List generations, newest first",
    access: jobReader,
    query: GenerationListQuery,
    reply: listSchema(Generation),
    async handle({ caller, query, ...context }) {
      const model = query.model === undefined ? undefined : findServedModel(query.model).model.id;
      const page = await caller.account.listJobs(caller.key, { ...query, model });
      return presentPage({ ...page, items: await presentJobs(context, caller.organizationId, page.items) });
    },
  }),

  route({
    id: "getGeneration",
    method: "GET",
    path: "/v1/generations/{id}",
    summary: "Read a generation, or wait for it",
    access: jobReader,
    query: GenerationQuery,
    reply: Generation,
    async handle({ caller, params, query, ...context }) {
      return waitAndPresent(context, caller, await caller.account.getJob(caller.key, params.id), query.wait);
    },
  }),

  route({
    id: "updateGeneration",
    method: "PATCH",
    path: "/v1/generations/{id}",
    summary: "Keep a generation past the retention, or let it go",
    description:
      "A kept generation counts towards the storage quota. One that is let go stays for at least another day.",
    access: jobReader,
    body: GenerationChanges,
    example: { keep: true },
    reply: Generation,
    async handle({ caller, params, body, ...context }) {
      const view = await caller.account.updateJob(caller.key, params.id, body);
      return presentJob(context, caller.organizationId, view);
    },
  }),

  route({
    id: "streamGeneration",
    method: "GET",
    path: "/v1/generations/{id}/events",
    summary: "Follow a generation",
    description:
      "Each event's data is the whole generation. The stream closes when the job ends, or after 10 minutes.",
    access: jobReader,
    otherReplies: { 200: { description: "Server-sent events.", mediaType: "text/event-stream" } },
    async handle({ caller, params, ...context }) {
      return streamEvents(context, caller, await caller.account.getJob(caller.key, params.id));
    },
  }),

  route({
    id: "cancelGeneration",
    method: "POST",
    path: "/v1/generations/{id}/cancel",
    summary: "Cancel a job",
    description: "Nothing is charged. A job that has ended is returned unchanged.",
    access: jobReader,
    reply: Generation,
    async handle({ caller, params, ...context }) {
      return presentJob(
        context,
        caller.organizationId,
        await caller.account.cancelJob(caller.key, params.id),
      );
    },
  }),

  route({
    id: "reportGeneration",
    method: "POST",
    path: "/v1/generations/{id}/report",
    summary: "Report a bad output to the operator",
    description: "The operator may refund it. The generation's `report` shows the outcome.",
    access: jobReader,
    body: ReportRequest,
    example: { reason: "wrong_content", comment: "It is a still image." },
    reply: Report,
    handle: ({ caller, params, body }) => caller.account.reportJob(caller.key, params.id, body),
  }),

  route({
    id: "deleteGeneration",
    method: "DELETE",
    path: "/v1/generations/{id}",
    summary: "Erase a generation's prompt, media and metadata",
    description:
      "A job under way is cancelled first. Its ledger entries, its usage row and its billing events stay, and lose its `metadata` a moment later, even if it has expired. An inference key can delete any job of its organization, including a customer's.",
    access: jobReader,
    reply: DeletedGeneration,
    async handle({ caller, params: { id }, env }) {
      await eraseGeneration(env, caller, id).catch(async (error) => {
        const isMissing = error instanceof CapstanError && error.code === "not_found";
        if (!(isMissing && (await eraseExpiredGeneration(env, caller, id)))) throw error;
      });
      return { id, object: "generation", deleted: true } as const;
    },
  }),
];
