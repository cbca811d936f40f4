import { ReplicateAccount } from "@capstan/protocol";
import { jobReader } from "../http/access.ts";
import { REPLICATE_PATH } from "../http/errors.ts";
import { route, TOLERANT_QUERY } from "../http/route.ts";

export const replicateAccountRoute = route({
  id: "getReplicateAccount",
  method: "GET",
  path: `${REPLICATE_PATH}/account`,
  summary: "Read whose key this is",
  description: "A customer's key or token is told of its customer, and not of the organization.",
  access: jobReader,
  query: TOLERANT_QUERY,
  reply: ReplicateAccount,
  async handle({ caller: { account, key, organizationId } }): Promise<ReplicateAccount> {
    const { customer } = await account.identify(key);
    if (customer) return { type: "user", username: customer.externalId, name: customer.externalId };
    const { profile } = await account.statement(key);
    return { type: "organization", username: organizationId, name: profile.name };
  },
});
