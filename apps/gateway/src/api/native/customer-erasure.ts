import { CustomerErasure, CustomerId } from "@capstan/protocol";
import { MAX_NAMESAKES } from "../../account/access/deleted-customers.ts";
import type { Env } from "../../platform/env.ts";
import { withPostgres } from "../../platform/postgres/connect.ts";
import { findLoggedDeletions } from "../../platform/postgres/erase-customer.ts";
import { type KeyCaller, masterKey } from "../http/access.ts";
import { route } from "../http/route.ts";

export async function eraseCustomer(
  env: Env,
  { account, key, organizationId }: KeyCaller,
  reference: string,
): Promise<CustomerErasure> {
  // A revoked key still passes the Worker's own check, and must not be able to search the audit log.
  await account.identify(key);
  const logged = CustomerId.safeParse(reference).success
    ? await withPostgres(env, (db) => findLoggedDeletions(db, organizationId, reference, MAX_NAMESAKES))
    : [];
  return account.eraseCustomer(key, reference, logged);
}

export const customerErasureRoute = route({
  id: "getCustomerErasure",
  method: "GET",
  path: "/v1/customers/{id}/erasure",
  summary: "See whether a customer's erasure has finished",
  description: "Use the customer's `id`, because its `customer_id` is erased too.",
  access: masterKey,
  reply: CustomerErasure,
  handle: ({ caller, params }) => caller.account.getCustomerErasure(caller.key, params.id),
});
