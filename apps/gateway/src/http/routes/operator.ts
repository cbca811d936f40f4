import {
  CapstanError,
  Credit,
  CreditRequest,
  listOf,
  NewOrganization,
  Organization,
  OrganizationRequest,
  PageQuery,
  Reconciliation,
  type Role,
  toMicros,
} from "@capstan/protocol";
import { reconcile } from "../../account/reconcile.ts";
import { accountOf } from "../../account/stub.ts";
import { mintKey } from "../../auth/api-key.ts";
import { hmac } from "../../auth/hmac.ts";
import { needingPostgres } from "../../db/connect.ts";
import { enlistOrganization, organizationIds, pageOfOrganizations } from "../../db/directory.ts";
import { newId } from "../../ids.ts";
import { operator } from "../access.ts";
import { idempotencyFor, idempotencyKeyOf } from "../idempotency.ts";
import { isoTime, listOfPage, route } from "../route.ts";
import { balanceUsd, presentEntry } from "./account.ts";

const idempotencyOrRandom = (request: Request, asked: unknown) =>
  idempotencyFor(request, idempotencyKeyOf(request) ?? crypto.randomUUID(), asked);

const presentOrganization = (id: string, name: string, createdMs: number): Organization => ({
  id,
  object: "organization",
  name,
  created_at: isoTime(createdMs),
});

export const operatorRoutes = [
  route({
    id: "createOrganization",
    method: "POST",
    path: "/v1/operator/organizations",
    summary: "Create an organization, with one key of each role",
    access: operator,
    idempotent: true,
    body: OrganizationRequest,
    example: { name: "Acme", credit_usd: 20 },
    reply: NewOrganization,
    async handle({ body, env, settings: { keySecret }, request }) {
      // Keys are stored only as hashes. Deriving them from the request lets a repeat show the same ones.
      const { key: seed, fingerprint } = await idempotencyOrRandom(request, body);
      const id = newId("org", await hmac(keySecret, "organization id", seed));
      const mint = async (role: Role) => ({
        role,
        ...(await mintKey(
          keySecret,
          { organizationId: id, role },
          await hmac(keySecret, `first ${role} key`, seed),
        )),
      });
      const [inference, provider, master] = await Promise.all([
        mint("inference"),
        mint("provider"),
        mint("master"),
      ]);

      // The directory comes first, so that no account can hold money that reconciliation does not see.
      await needingPostgres(env, (db) => enlistOrganization(db, id, body.name));
      const profile = await accountOf(env, id).open({
        name: body.name,
        creditMicros: toMicros(body.credit_usd),
        keys: [inference, provider, master].map(({ role, hash }) => ({ role, hash })),
        fingerprint,
      });
      const keys = { inference: inference.key, provider: provider.key, master: master.key };
      return { ...presentOrganization(id, profile.name, profile.createdMs), keys };
    },
  }),

  route({
    id: "listOrganizations",
    method: "GET",
    path: "/v1/operator/organizations",
    summary: "List organizations, newest first",
    access: operator,
    query: PageQuery,
    reply: listOf(Organization),
    async handle({ env, query }) {
      const page = await needingPostgres(env, (db) => pageOfOrganizations(db, query));
      const organizations = page.items.map(({ id, name, createdAt }) =>
        presentOrganization(id, name, createdAt.getTime()),
      );
      return listOfPage(organizations, page);
    },
  }),

  route({
    id: "creditOrganization",
    method: "POST",
    path: "/v1/operator/organizations/{id}/credits",
    summary: "Grant credit",
    access: operator,
    idempotent: true,
    body: CreditRequest,
    example: { amount_usd: 50, reason: "Invoice 1042" },
    reply: Credit,
    async handle({ params: { id }, body, env, request }) {
      if (!/^org_[0-9a-z]{20}$/.test(id))
        throw new CapstanError("not_found", "There is no such organization.");
      const idempotency = await idempotencyOrRandom(request, body);
      const { entry, balances } = await accountOf(env, id).credit(
        toMicros(body.amount_usd),
        body.reason,
        idempotency,
      );
      return { ...presentEntry(entry), balance_usd: balanceUsd(balances) };
    },
  }),

  route({
    id: "reconcile",
    method: "GET",
    path: "/v1/operator/reconciliation",
    summary: "Add up every ledger",
    access: operator,
    reply: Reconciliation,
    handle: async ({ env }) =>
      reconcile(await needingPostgres(env, organizationIds), (id) => accountOf(env, id)),
  }),
];
