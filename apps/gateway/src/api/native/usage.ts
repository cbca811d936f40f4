import {
  AuditEntry,
  AuditQuery,
  BillingEventList,
  BillingEventQuery,
  CapstanError,
  LIMITS,
  listSchema,
  type RevenueQuery,
  USAGE_FIELDS,
  type UsageGroup,
  UsageQuery,
  UsageReport,
  type UsageRow,
} from "@capstan/protocol";
import { stringify } from "csv-stringify/sync";
import { mapPage } from "../../platform/page.ts";
import { readAuditPage } from "../../platform/postgres/audit.ts";
import { withPostgres } from "../../platform/postgres/connect.ts";
import { type Period, readChargePage } from "../../platform/postgres/usage.ts";
import { readUsageReport } from "../../platform/postgres/usage-report.ts";
import { calendarWindow, DAY_MS, isoTime, isoTimeOrNull } from "../../platform/time.ts";
import { keyWithRole, masterKey } from "../http/access.ts";
import { CSV_OPTIONS, csvResponse, wantsCsv } from "../http/csv.ts";
import { presentPage, route } from "../http/route.ts";

const DEFAULT_DAYS = 31;
const DEFAULT_MONTHS = 12;
const MAX_DAYS = 366;

/** Returns the period of whole UTC days that a query's `from` and `to` name. */
export function parsePeriod({ from, to }: RevenueQuery, nowMs: number): Period {
  const untilMs = (to ? Date.parse(to) : calendarWindow("day", nowMs).startMs) + DAY_MS;
  const fromMs = from ? Date.parse(from) : untilMs - DEFAULT_DAYS * DAY_MS;
  if (fromMs >= untilMs || untilMs - fromMs > MAX_DAYS * DAY_MS) {
    const message = `\`from\` must be on or before \`to\`, and the period at most ${MAX_DAYS} days.`;
    throw new CapstanError("invalid_input", message, { param: "from" });
  }
  return { fromMs, untilMs };
}

/** A report by month starts with a whole month, unless it is asked not to. */
function parseUsagePeriod({ from, to, group_by }: UsageQuery, nowMs: number): Period {
  if (from || !group_by.includes("month")) return parsePeriod({ from, to }, nowMs);
  const last = new Date(to ?? nowMs);
  const fromMs = Date.UTC(last.getUTCFullYear(), last.getUTCMonth() - (DEFAULT_MONTHS - 1));
  return parsePeriod({ from: isoTime(fromMs), to }, nowMs);
}

/** These come last and only in a report that has a margin, so that other reports keep the columns that programs expect. */
const MARGINS = ["customer_cost_usd", "margin_usd"] satisfies (keyof UsageRow)[];
const TOTALS = ["generations", "completed", "quantity", "unit", "cost_usd"] satisfies (keyof UsageRow)[];

export function usageCsv(rows: UsageRow[], groups: UsageGroup[]): Response {
  const margins = rows.some((row) => row.margin_usd) ? MARGINS : [];
  const columns = [...groups.map((group) => USAGE_FIELDS[group]), ...TOTALS, ...margins];
  return csvResponse(stringify(rows, { ...CSV_OPTIONS, columns }), "usage.csv");
}

export const usageRoutes = [
  route({
    id: "getUsage",
    method: "GET",
    path: "/v1/usage",
    summary: "Total usage by day, month, model, customer or key",
    description:
      "A job is counted on the day it ended, a moment after it did. A customer's key sees only its own.",
    access: keyWithRole("inference", "customer", "master"),
    query: UsageQuery,
    reply: UsageReport,
    otherReplies: { 200: { description: "The totals, as JSON or CSV.", mediaType: "text/csv" } },
    async handle({ caller: { account, key, organizationId }, query, env, request }) {
      const confinedTo = (await account.identify(key)).customer?.id;
      const filter = { ...query, ...parseUsagePeriod(query, Date.now()), organizationId, confinedTo };
      const read = (offset: number, count: number) =>
        withPostgres(env, (db) => readUsageReport(db, filter, query.group_by, { offset, count: count + 1 }));

      if (wantsCsv(request, query.format)) {
        const { rows } = await read(0, LIMITS.csvRows);
        if (rows.length <= LIMITS.csvRows) return usageCsv(rows, query.group_by);
        const message = `This report has over ${LIMITS.csvRows} rows. Ask for fewer days or fewer groups.`;
        throw new CapstanError("invalid_input", message, { param: "group_by" });
      }
      const offset = Number(query.cursor ?? 0);
      const { rows, totals } = await read(offset, query.limit);
      const nextCursor = rows.length > query.limit ? String(offset + query.limit) : null;
      return { ...presentPage({ items: rows.slice(0, query.limit), nextCursor }), totals };
    },
  }),

  route({
    id: "listBillingEvents",
    method: "GET",
    path: "/v1/billing/events",
    summary: "List the events of `billing.usage` by time, oldest first",
    access: masterKey,
    query: BillingEventQuery,
    reply: BillingEventList,
    async handle({ caller: { account, key, organizationId }, query, env }) {
      // Rows after this time may still be missing from Postgres,
      // and a cursor that passed them would skip them for good.
      const completeBeforeMs = await account.usageCompleteBeforeMs(key);
      const fromMs = query.start_time ? Date.parse(query.start_time) : 0;
      const endMs = query.end_time ? Date.parse(query.end_time) : Infinity;
      if (endMs < fromMs)
        throw new CapstanError("invalid_input", "`end_time` is before `start_time`.", { param: "end_time" });
      const filter = {
        organizationId,
        customer: query.customer,
        fromMs,
        untilMs: Math.min(endMs, completeBeforeMs),
      };
      const { rolledUpBeforeMs, ...page } = await withPostgres(env, (db) =>
        readChargePage(db, filter, query),
      );
      const startMs = Math.max(fromMs, Number.parseInt(query.cursor ?? "0", 10));
      const namesPeriod = query.start_time ?? query.end_time ?? query.cursor;
      // A list that silently lacked some of its period's events would become a wrong invoice.
      if (namesPeriod && rolledUpBeforeMs !== null && startMs < rolledUpBeforeMs) {
        const message = `Billing events from before ${isoTime(rolledUpBeforeMs)} have been rolled up into daily totals. Set \`start_time\` to that time or later, or read the totals from GET /v1/usage.`;
        throw new CapstanError("gone", message, { param: "start_time" });
      }
      return {
        ...presentPage(page),
        complete_before: isoTime(completeBeforeMs),
        rolled_up_before: isoTimeOrNull(rolledUpBeforeMs),
      };
    },
  }),

  route({
    id: "listAuditEntries",
    method: "GET",
    path: "/v1/audit",
    summary: "List management changes, newest first",
    description: "An entry appears a moment after its change.",
    access: masterKey,
    query: AuditQuery,
    reply: listSchema(AuditEntry),
    async handle({ caller, query, env }) {
      await caller.account.identify(caller.key);
      const page = await withPostgres(env, (db) => readAuditPage(db, caller.organizationId, query));
      return presentPage(
        mapPage(page, ({ id, action, actor, target, details, createdAt }): AuditEntry => {
          return {
            id,
            object: "audit_entry",
            action,
            actor,
            target,
            details,
            created_at: createdAt.toISOString(),
          };
        }),
      );
    },
  }),
];
