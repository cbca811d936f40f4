import { Dispute, EarningHold, listSchema, PageQuery } from "@capstan/protocol";
import { masterKey } from "../http/access.ts";
import { presentPage, route } from "../http/route.ts";

export const listDisputesRoute = route({
  id: "listDisputes",
  method: "GET",
  path: "/v1/disputes",
  summary: "List the disputes and fraud warnings about your top-ups, newest first",
  access: masterKey,
  query: PageQuery,
  reply: listSchema(Dispute),
  handle: async ({ caller, query }) => presentPage(await caller.account.listDisputes(caller.key, query)),
});

export const listEarningHoldsRoute = route({
  id: "listEarningHolds",
  method: "GET",
  path: "/v1/earnings/holds",
  summary: "List your earnings that are held, and why",
  description: "They count as pending until their holds end.",
  access: masterKey,
  query: PageQuery,
  reply: listSchema(EarningHold),
  handle: async ({ caller, query }) => presentPage(await caller.account.listEarningHolds(caller.key, query)),
});
