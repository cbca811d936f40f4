import {
  KeyRequest,
  listSchema,
  NewKey,
  NewOrganization,
  Organization,
  OrganizationAccount,
  OrganizationChanges,
  OrganizationRequest,
  PageQuery,
  type Role,
  toMicros,
} from "@capstan/protocol";
import type { Statement } from "../../account/money/funds.ts";
import { createApiKey } from "../../auth/api-key.ts";
import { hmac } from "../../platform/hmac.ts";
import { newId } from "../../platform/ids.ts";
import { mapPage } from "../../platform/page.ts";
import { withPostgres } from "../../platform/postgres/connect.ts";
import { insertOrganization, readOrganizationPage } from "../../platform/postgres/directory.ts";
import { isoTime } from "../../platform/time.ts";
import { accountStub, checkedAccountStub } from "../../stubs.ts";
import { operator } from "../http/access.ts";
import { idempotencyOrRandom } from "../http/idempotency.ts";
import { presentPage, route } from "../http/route.ts";
import { presentAccount } from "../native/account.ts";
import { issueKey } from "../native/keys.ts";
import { withinBudget } from "./credits.ts";

const presentOrganization = (id: string, name: string, createdMs: number): Organization => ({
  id,
  object: "organization",
  name,
  created_at: isoTime(createdMs),
});

function presentStatement(statement: Statement): OrganizationAccount {
  const { id, name, createdMs } = statement.profile;
  return { ...presentAccount(statement), ...presentOrganization(id, name, createdMs) };
}

export const organizationRoutes = [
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
      // Only the hashes of keys are stored.
      // The keys are derived from the idempotency key, so that a repeat can show the same ones.
      const { key: seed, fingerprint } = await idempotencyOrRandom(request, body);
      const id = newId("org", await hmac(keySecret, "organization id", seed));
      const createFirstKey = async (role: Role) => ({
        role,
        ...(await createApiKey(
          keySecret,
          { organizationId: id, type: role },
          await hmac(keySecret, `first ${role} key`, seed),
        )),
      });
      const [inference, provider, master] = await Promise.all([
        createFirstKey("inference"),
        createFirstKey("provider"),
        createFirstKey("master"),
      ]);

      const creditMicros = toMicros(body.credit_usd);
      const profile = await withinBudget(env, id + fingerprint, creditMicros, async () => {
        // The organization is listed in Postgres first,
        // so that no `Account` can hold money that reconciliation misses.
        await withPostgres(env, (db) => insertOrganization(db, id, body.name));
        return accountStub(env, id).open({
          name: body.name,
          creditMicros,
          keys: [inference, provider, master].map(({ role, hash, hint }) => ({ role, hash, hint })),
          fingerprint,
        });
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
    reply: listSchema(Organization),
    async handle({ env, query }) {
      const page = await withPostgres(env, (db) => readOrganizationPage(db, query));
      return presentPage(
        mapPage(page, ({ id, name, createdAt }) => presentOrganization(id, name, createdAt.getTime())),
      );
    },
  }),

  route({
    id: "getOrganization",
    method: "GET",
    path: "/v1/operator/organizations/{id}",
    summary: "Read an organization's balance, earnings and storage",
    access: operator,
    reply: OrganizationAccount,
    handle: async ({ env, params }) => presentStatement(await checkedAccountStub(env, params.id).inspect()),
  }),

  route({
    id: "updateOrganization",
    method: "PATCH",
    path: "/v1/operator/organizations/{id}",
    summary: "Suspend or reinstate an organization, or set its storage quota",
    access: operator,
    body: OrganizationChanges,
    example: { suspended: null },
    reply: OrganizationAccount,
    async handle({ env, params, body: { suspended, storage_quota_gb: quotaGb } }) {
      const account = checkedAccountStub(env, params.id);
      if (quotaGb !== undefined) await account.setStorageQuota(quotaGb && Math.round(quotaGb * 1e9));
      return presentStatement(
        await (suspended === undefined ? account.inspect() : account.changeOrganization({ suspended })),
      );
    },
  }),

  route({
    id: "createOrganizationKey",
    method: "POST",
    path: "/v1/operator/organizations/{id}/keys",
    summary: "Create a key for an organization that has lost its own",
    access: operator,
    idempotent: true,
    body: KeyRequest,
    example: { role: "master" },
    reply: NewKey,
    handle: ({ params: { id }, body, ...context }) =>
      issueKey(context, { organizationId: id, type: body.role ?? "inference" }, body, (secretRequest) =>
        checkedAccountStub(context.env, id).createKeyAsOperator(body, secretRequest),
      ),
  }),
];
