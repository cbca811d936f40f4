import {
  CapstanError,
  ContentPolicy,
  DeletedFile,
  DeletedGeneration,
  Generation,
  listSchema,
  ProviderId,
  Report,
  ReportDecision,
  ReportListQuery,
  TakedownRequest,
} from "@capstan/protocol";
import { z } from "zod";
import { replaceContentPolicy, rulebookStub } from "../../moderation/screen.ts";
import type { Env } from "../../platform/env.ts";
import { isId } from "../../platform/ids.ts";
import { withPostgres } from "../../platform/postgres/connect.ts";
import { findReport, readReportPage, saveReports } from "../../platform/postgres/reports.ts";
import { findBuyer } from "../../platform/postgres/usage.ts";
import { eraseMedia } from "../../platform/r2/erase.ts";
import { fileKey, jobPrefix } from "../../platform/r2/store.ts";
import { accountStub, checkedAccountStub } from "../../stubs.ts";
import { operator } from "../http/access.ts";
import { presentPage, type Route, route } from "../http/route.ts";
import { presentJob } from "../jobs/generation.ts";

const OwnerQuery = z.strictObject({
  organization: ProviderId.optional().describe("Needed only for a job that has not ended."),
});

async function findJobOwner(
  env: Env,
  id: string,
  { organization }: z.infer<typeof OwnerQuery>,
): Promise<string> {
  const owner = organization ?? (isId(id) && (await withPostgres(env, (db) => findBuyer(db, id))));
  if (owner) return owner;
  throw new CapstanError(
    "not_found",
    "No such generation has ended. For one under way, or one kept for long, add ?organization=.",
  );
}

const resolveReportRoute = (action: string, status: "refunded" | "dismissed", summary: string): Route =>
  route({
    id: `${action}Report`,
    method: "POST",
    path: `/v1/operator/reports/{id}/${action}`,
    summary,
    access: operator,
    body: ReportDecision,
    reply: Report,
    async handle({ params: { id }, body, env }) {
      const listed = isId(id) && (await withPostgres(env, (db) => findReport(db, id)));
      if (!listed) throw new CapstanError("not_found", "There is no such report.");
      const report = await accountStub(env, listed.organization_id).resolveReport(
        id,
        status,
        body.resolution ?? null,
      );
      // The outbox saves the report too. Saving it here makes the change visible in the very next list.
      await withPostgres(env, (db) => saveReports(db, [report]));
      return report;
    },
  });

export const moderationRoutes = [
  route({
    id: "listReports",
    method: "GET",
    path: "/v1/operator/reports",
    summary: "List buyers' reports, newest first",
    access: operator,
    query: ReportListQuery,
    reply: listSchema(Report),
    handle: async ({ env, query }) => presentPage(await withPostgres(env, (db) => readReportPage(db, query))),
  }),

  resolveReportRoute(
    "refund",
    "refunded",
    "Refund a reported generation, and take back what its provider earned",
  ),
  resolveReportRoute("dismiss", "dismissed", "Dismiss a report"),

  route({
    id: "inspectGeneration",
    method: "GET",
    path: "/v1/operator/generations/{id}",
    summary: "Read any generation",
    description: "Its organization's audit log records that you did.",
    access: operator,
    query: OwnerQuery,
    reply: Generation,
    async handle({ params: { id }, query, ...context }) {
      const owner = await findJobOwner(context.env, id, query);
      return presentJob(context, owner, await accountStub(context.env, owner).inspectJob(id));
    },
  }),

  route({
    id: "takeDownGeneration",
    method: "POST",
    path: "/v1/operator/generations/{id}/takedown",
    summary: "Stop a generation, and erase its prompt and media",
    description: "The uploaded files that it used are erased too. Another generation that it used is not.",
    access: operator,
    query: OwnerQuery,
    body: TakedownRequest,
    example: { reason: "It shows a real person without their consent." },
    reply: DeletedGeneration,
    async handle({ params: { id }, query, body, env }) {
      const owner = await findJobOwner(env, id, query);
      // During a deploy, an `Account` of the earlier release may answer with nothing.
      const fileIds = (await accountStub(env, owner).takeDownJob(id, body.reason)) ?? [];
      await eraseMedia(env.MEDIA, { prefix: jobPrefix(owner, id) });
      for (const fileId of fileIds) await env.MEDIA.delete(fileKey(owner, fileId));
      return { id, object: "generation", deleted: true } as const;
    },
  }),

  route({
    id: "takeDownFile",
    method: "POST",
    path: "/v1/operator/files/{id}/takedown",
    summary: "Erase an uploaded file",
    description: "Jobs that were submitted with it have their own copies, so take those down as well.",
    access: operator,
    query: z.strictObject({
      organization: ProviderId.describe("The file's owner. A link to the file holds both ids."),
    }),
    body: TakedownRequest,
    example: { reason: "It shows a real person without their consent." },
    reply: DeletedFile,
    async handle({ params: { id }, query: { organization }, body, env }) {
      await checkedAccountStub(env, organization).takeDownFile(id, body.reason);
      await env.MEDIA.delete(fileKey(organization, id));
      return { id, object: "file", deleted: true } as const;
    },
  }),

  route({
    id: "getContentPolicy",
    method: "GET",
    path: "/v1/operator/content-policy",
    summary: "Read the content policy",
    access: operator,
    reply: ContentPolicy,
    handle: ({ env }) => rulebookStub(env).read(),
  }),

  route({
    id: "replaceContentPolicy",
    method: "PUT",
    path: "/v1/operator/content-policy",
    summary: "Replace the content policy",
    description: "It applies everywhere within 10 s.",
    access: operator,
    body: ContentPolicy,
    example: {
      rules: [{ name: "Forged documents", terms: ["fake", "forg*"], with: ["passport", "id card"] }],
    },
    reply: ContentPolicy,
    handle: ({ env, body }) => replaceContentPolicy(env, body),
  }),
];
