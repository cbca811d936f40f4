import {
  CapstanError,
  type ExportRecord,
  LIMITS,
  type List,
  type Member,
  PageQuery,
  parseInput,
} from "@capstan/protocol";
import { OPERATOR_CREDENTIAL } from "../../../account/access/authenticate.ts";
import { mapPage, type Page } from "../../../platform/page.ts";
import { withPostgres } from "../../../platform/postgres/connect.ts";
import { readSignIns, readUserAuditPage } from "../../../platform/postgres/user-data.ts";
import { readUserOrganizations, type UserRow } from "../../../platform/postgres/users.ts";
import { accountStub, webhookSenderStub } from "../../../stubs.ts";
import type { RequestContext } from "../../http/route.ts";
import { accountRoutes } from "../../native/account.ts";
import { billingRoutes } from "../../native/billing.ts";
import { customerRoutes } from "../../native/customers.ts";
import { listDisputesRoute, listEarningHoldsRoute } from "../../native/disputes.ts";
import { fileRoutes } from "../../native/files.ts";
import { generationRoutes } from "../../native/generations.ts";
import { keyRoutes } from "../../native/keys.ts";
import { ledgerRoutes } from "../../native/ledger.ts";
import { memberRoutes } from "../../native/members.ts";
import { policyRoutes } from "../../native/policy.ts";
import { sellingRoutes } from "../../native/selling.ts";
import { usageRoutes } from "../../native/usage.ts";
import { webhookRoutes } from "../../native/webhooks.ts";
import { presentUser } from "../users.ts";

/** An export is read one part after another. Its cursor is a part's name, a colon, and that part's own cursor. */
type Parts = Record<string, (cursor: string | undefined) => Promise<Page<ExportRecord>>>;

const OWN_ROUTES = [
  accountRoutes,
  billingRoutes,
  customerRoutes,
  [listDisputesRoute, listEarningHoldsRoute],
  fileRoutes,
  generationRoutes,
  keyRoutes,
  ledgerRoutes,
  memberRoutes,
  policyRoutes,
  sellingRoutes,
  usageRoutes,
  webhookRoutes,
].flat();

/** An organization's export holds what these routes give to its master key. Each is under its type of record. */
const ROUTE_BY_TYPE = {
  account: "getAccount",
  member: "listMembers",
  invitation: "listInvitations",
  policy: "getPolicy",
  key: "listKeys",
  customer: "listCustomers",
  webhook: "listWebhooks",
  webhook_delivery: "listDeliveries",
  generation: "listGenerations",
  file: "listFiles",
  provider_status: "getProviderStatus",
  billing: "getBilling",
  top_up: "listTopUps",
  dispute: "listDisputes",
  earning_hold: "listEarningHolds",
  payout: "listPayouts",
  ledger_entry: "listLedgerEntries",
  billing_event: "listBillingEvents",
  audit_entry: "listAuditEntries",
};

const toRecord = (type: string, data: object): ExportRecord => ({ type, data: { ...data } });

const isList = (reply: object): reply is List<object> => "next_cursor" in reply;

const toPageQuery = (cursor: string | undefined): PageQuery =>
  parseInput(PageQuery, { cursor, limit: LIMITS.pageSize });

/** Reads the page that `cursor` names. A page can be empty and still have a next one. */
export async function readExportPage(parts: Parts, cursor: string | undefined): Promise<Page<ExportRecord>> {
  const names = Object.keys(parts);
  const [name = "", partCursor] = cursor?.split(":") ?? [names[0]];
  const read = names.includes(name) && parts[name];
  if (!read)
    throw new CapstanError("invalid_input", "`cursor` must be the `next_cursor` of an earlier page.", {
      param: "cursor",
    });
  const { items, nextCursor } = await read(partCursor || undefined);
  const nextName = names[names.indexOf(name) + 1];
  if (nextCursor !== null) return { items, nextCursor: `${name}:${nextCursor}` };
  return { items, nextCursor: nextName ? `${nextName}:` : null };
}

export function organizationParts(context: RequestContext, organizationId: string): Parts {
  const account = accountStub(context.env, organizationId);
  const sender = webhookSenderStub(context.env, organizationId);
  const caller = { organizationId, account, sender, key: OPERATOR_CREDENTIAL };
  const readRoute = async (type: string, routeId: string, cursor: string | undefined) => {
    const route = OWN_ROUTES.find(({ id }) => id === routeId);
    if (!route) throw new Error(`There is no route ${routeId}`);
    const query = route.query ? { cursor, limit: String(LIMITS.pageSize) } : {};
    const reply: object = Object(await route.readAs(context, caller, query));
    const page = isList(reply)
      ? { items: reply.data, nextCursor: reply.next_cursor }
      : { items: [reply], nextCursor: null };
    return mapPage(page, (item) => toRecord(type, item));
  };
  const parts: Parts = {};
  for (const [type, routeId] of Object.entries(ROUTE_BY_TYPE))
    parts[type] = (cursor) => readRoute(type, routeId, cursor);
  parts.report = async (cursor) =>
    mapPage(await account.listReports(toPageQuery(cursor)), (report) => toRecord("report", report));
  parts.wallet_entry = async (cursor) =>
    mapPage(await account.exportWalletEntries(cursor), (entry) => toRecord("wallet_entry", entry));
  return parts;
}

export async function userParts({ env }: RequestContext, user: UserRow): Promise<Parts> {
  const memberships: (Member & { organization_id: string; organization_name: string })[] = [];
  for (const id of await withPostgres(env, (db) => readUserOrganizations(db, user.id))) {
    const account = accountStub(env, id);
    const membership = await account.membership(user.id);
    if (!membership) continue;
    for (const member of await account.listMembers(OPERATOR_CREDENTIAL))
      if (member.id === user.id)
        memberships.push({ ...member, organization_id: id, organization_name: membership.name });
  }

  const parts: Parts = {
    async user() {
      const { logins, sessions } = await withPostgres(env, (db) => readSignIns(db, user.id));
      const lists = { user: [presentUser(user)], login: logins, session: sessions, member: memberships };
      const items = Object.entries(lists).flatMap(([type, list]) => list.map((item) => toRecord(type, item)));
      return { items, nextCursor: null };
    },
    async audit_entry(cursor) {
      const [query, keyIds] = [toPageQuery(cursor), memberships.map(({ key_id }) => key_id)];
      const page = await withPostgres(env, (db) => readUserAuditPage(db, user, keyIds, query));
      // What a member did to others stays with the organization, because its details are about them.
      return mapPage(page, ({ id, organizationId, action, actor, target, createdAt }) =>
        toRecord("audit_entry", {
          id,
          organization_id: organizationId,
          action,
          actor,
          target,
          created_at: createdAt,
        }),
      );
    },
  };
  for (const { organization_id } of memberships) {
    parts[`keys_${organization_id}`] = async (cursor) => {
      const query = { ...toPageQuery(cursor), member_id: user.id };
      const page = await accountStub(env, organization_id).listKeys(OPERATOR_CREDENTIAL, query);
      return mapPage(page, (key) => toRecord("key", { ...key, organization_id }));
    };
  }
  return parts;
}
