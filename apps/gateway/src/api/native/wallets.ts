import { CustomerCreditRequest, listSchema, PageQuery, Wallet, WalletEntry } from "@capstan/protocol";
import { sha256 } from "../../platform/hmac.ts";
import { jobReader, keyWithRole, masterKey } from "../http/access.ts";
import { hashIdempotency, readIdempotencyKey } from "../http/idempotency.ts";
import { presentPage, route } from "../http/route.ts";

const ANY_ID = "`id` may also be your own `customer_id`, unless the customer was deleted.";

export const walletRoutes = [
  route({
    id: "creditCustomer",
    method: "POST",
    path: "/v1/customers/{id}/credits",
    summary: "Add funds to a prepaid customer's wallet, or take them out",
    description: `The wallet remembers an \`Idempotency-Key\` for good, so a payment's id makes a good one. ${ANY_ID}`,
    access: masterKey,
    idempotent: true,
    body: CustomerCreditRequest,
    example: { amount_usd: 10, reason: "Order 1042" },
    reply: WalletEntry,
    async handle({ caller, params, body, request }) {
      const key = readIdempotencyKey(request) ?? crypto.randomUUID();
      // The path is left out of the key's hash, because either of a customer's ids may be in it.
      const idempotency = { ...(await hashIdempotency(request, key, body)), key: await sha256(key) };
      return caller.account.creditCustomer(caller.key, params.id, body, idempotency);
    },
  }),

  route({
    id: "getCustomerWallet",
    method: "GET",
    path: "/v1/customers/{id}/wallet",
    summary: "Read a customer's prepaid balance",
    description: ANY_ID,
    access: masterKey,
    reply: Wallet,
    handle: ({ caller, params }) => caller.account.getWallet(caller.key, params.id),
  }),

  route({
    id: "listCustomerWalletEntries",
    method: "GET",
    path: "/v1/customers/{id}/wallet/entries",
    summary: "List the entries of a customer's wallet, newest first",
    description: ANY_ID,
    access: masterKey,
    query: PageQuery,
    reply: listSchema(WalletEntry),
    handle: async ({ caller, params, query }) =>
      presentPage(await caller.account.listWalletEntries(caller.key, params.id, query)),
  }),

  route({
    id: "getWallet",
    method: "GET",
    path: "/v1/wallet",
    summary: "Read the prepaid balance of the customer that the caller acts for",
    access: jobReader,
    reply: Wallet,
    handle: ({ caller }) => caller.account.getWallet(caller.key, null),
  }),

  route({
    id: "listWalletEntries",
    method: "GET",
    path: "/v1/wallet/entries",
    summary: "List the wallet entries of the customer that the caller acts for",
    // The entries name jobs that a token may not see.
    access: keyWithRole("inference", "customer", "master"),
    query: PageQuery,
    reply: listSchema(WalletEntry),
    handle: async ({ caller, query }) =>
      presentPage(await caller.account.listWalletEntries(caller.key, null, query)),
  }),
];
