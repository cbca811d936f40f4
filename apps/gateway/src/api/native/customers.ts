import {
  ChangedCustomer,
  Customer,
  CustomerChanges,
  CustomerDeletion,
  CustomerDeletionQuery,
  CustomerKeyRequest,
  CustomerListQuery,
  CustomerRequest,
  listSchema,
  NewKey,
} from "@capstan/protocol";
import { masterKey } from "../http/access.ts";
import { idempotencyOrRandom } from "../http/idempotency.ts";
import { presentPage, route } from "../http/route.ts";
import { customerErasureRoute, eraseCustomer } from "./customer-erasure.ts";
import { issueKey } from "./keys.ts";

const EITHER_ID = "`id` may also be your own `customer_id`.";

export const customerRoutes = [
  route({
    id: "upsertCustomer",
    method: "POST",
    path: "/v1/customers",
    summary: "Create or replace a customer",
    description:
      "A known `customer_id` gets this name and policy, and loses them if they are left out, unless `merge` is true. It keeps whatever else is left out.",
    access: masterKey,
    idempotent: true,
    body: CustomerRequest,
    example: {
      customer_id: "acme",
      name: "Acme",
      policy: { limits: [{ metric: "usd", window: "month", max: 50 }] },
    },
    reply: ChangedCustomer,
    handle: async ({ caller, body, request }) =>
      caller.account.upsertCustomer(caller.key, body, await idempotencyOrRandom(request, body)),
  }),

  route({
    id: "listCustomers",
    method: "GET",
    path: "/v1/customers",
    summary: "List customers, newest first",
    access: masterKey,
    query: CustomerListQuery,
    reply: listSchema(Customer),
    handle: async ({ caller, query }) => presentPage(await caller.account.listCustomers(caller.key, query)),
  }),

  route({
    id: "getCustomer",
    method: "GET",
    path: "/v1/customers/{id}",
    summary: "Read a customer, and where its limits stand",
    description: EITHER_ID,
    access: masterKey,
    reply: Customer,
    handle: ({ caller, params }) => caller.account.getCustomer(caller.key, params.id),
  }),

  route({
    id: "updateCustomer",
    method: "PATCH",
    path: "/v1/customers/{id}",
    summary: "Change, pause or resume a customer",
    description: EITHER_ID,
    access: masterKey,
    body: CustomerChanges,
    example: { paused: true },
    reply: ChangedCustomer,
    handle: ({ caller, params, body }) => caller.account.updateCustomer(caller.key, params.id, body),
  }),

  route({
    id: "deleteCustomer",
    method: "DELETE",
    path: "/v1/customers/{id}",
    summary: "Delete a customer, or erase it",
    description: `Revokes its keys and frees its \`customer_id\`. Its usage and its wallet stay. With \`erase=true\` it may have been deleted already, and its jobs under way are cancelled. ${EITHER_ID}`,
    access: masterKey,
    query: CustomerDeletionQuery,
    reply: CustomerDeletion,
    async handle({ caller, params, query, env }) {
      const erasure = query.erase ? await eraseCustomer(env, caller, params.id) : undefined;
      const id = erasure?.id ?? (await caller.account.deleteCustomer(caller.key, params.id));
      return { id, object: "customer", deleted: true, erasure } as const;
    },
  }),

  customerErasureRoute,

  route({
    id: "createCustomerKey",
    method: "POST",
    path: "/v1/customers/{id}/keys",
    summary: "Create a key for a customer",
    description: EITHER_ID,
    access: masterKey,
    idempotent: true,
    body: CustomerKeyRequest,
    example: { name: "Production" },
    reply: NewKey,
    handle: ({ caller: { account, key, organizationId }, params, body, ...context }) =>
      issueKey(context, { organizationId, type: "customer" }, body, (secretRequest) =>
        account.createCustomerKey(key, params.id, body, secretRequest),
      ),
  }),
];
