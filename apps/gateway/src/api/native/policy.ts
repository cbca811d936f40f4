import { LimitStatus, listSchema, OrganizationPolicy, Policy } from "@capstan/protocol";
import { keyWithRole, masterKey } from "../http/access.ts";
import { presentList, route } from "../http/route.ts";

export const policyRoutes = [
  route({
    id: "getPolicy",
    method: "GET",
    path: "/v1/policy",
    summary: "Read the organization's policy, and where its limits stand",
    access: masterKey,
    reply: OrganizationPolicy,
    handle: ({ caller }) => caller.account.getPolicy(caller.key),
  }),

  route({
    id: "replacePolicy",
    method: "PUT",
    path: "/v1/policy",
    summary: "Replace the organization's policy",
    access: masterKey,
    body: Policy,
    example: { limits: [{ metric: "usd", window: "day", max: 100 }] },
    reply: OrganizationPolicy,
    handle: ({ caller, body }) => caller.account.replacePolicy(caller.key, body),
  }),

  route({
    id: "listLimits",
    method: "GET",
    path: "/v1/limits",
    summary: "Read this key's remaining allowance",
    description: "A customer's key is not shown its organization's limits.",
    access: keyWithRole("inference", "customer", "token", "master"),
    reply: listSchema(LimitStatus),
    handle: async ({ caller }) => presentList(await caller.account.allowance(caller.key)),
  }),
];
