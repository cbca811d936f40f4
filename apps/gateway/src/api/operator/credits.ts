import { CapstanError, Credit, CreditRequest, toMicros, WriteOffRequest } from "@capstan/protocol";
import type { Balances, Entry } from "../../account/money/ledger.ts";
import { type Env, readSettings } from "../../platform/env.ts";
import { booksStub, checkedAccountStub } from "../../stubs.ts";
import { operator } from "../http/access.ts";
import { idempotencyOrRandom } from "../http/idempotency.ts";
import { route } from "../http/route.ts";
import { balanceUsd, presentEntry } from "../native/account.ts";

const presentCredit = ({ entry, balances }: { entry: Entry; balances: Balances }): Credit => ({
  ...presentEntry(entry),
  balance_usd: balanceUsd(balances),
});

/**
 * Makes a change to promotional credit, if the month's budget allows it. `id` is the same in a repeat.
 * A grant is counted before it is made and a removal afterwards, so that a failure in between cannot exceed the budget.
 */
export async function withinBudget<Result>(
  env: Env,
  id: string,
  micros: number,
  change: () => Promise<Result>,
): Promise<Result> {
  const budgetMicros = readSettings(env).promotionalBudgetMicros;
  if (budgetMicros === undefined || micros === 0) return change();
  const books = booksStub(env);
  const isNew = micros > 0 && (await books.countPromotion(id, micros, budgetMicros));
  const result = await change().catch(async (error) => {
    if (isNew && error instanceof CapstanError && error.status < 429) await books.forgetPromotion(id);
    throw error;
  });
  if (micros < 0) await books.countPromotion(id, micros, budgetMicros);
  return result;
}

export const creditRoutes = [
  route({
    id: "creditOrganization",
    method: "POST",
    path: "/v1/operator/organizations/{id}/credits",
    summary: "Grant credit, or take it back",
    access: operator,
    idempotent: true,
    body: CreditRequest,
    example: { amount_usd: 50, reason: "Invoice 1042", kind: "invoiced" },
    reply: Credit,
    async handle({ params: { id }, body, env, request }) {
      const idempotency = await idempotencyOrRandom(request, body);
      const [account, micros] = [checkedAccountStub(env, id), toMicros(body.amount_usd)];
      const post = () => account.credit(micros, body.reason, idempotency, body.kind);
      const promotionalMicros = body.kind === "invoiced" ? 0 : micros;
      const requestId = `${idempotency.key}${idempotency.fingerprint}`;
      return presentCredit(await withinBudget(env, requestId, promotionalMicros, post));
    },
  }),

  route({
    id: "writeOffDebt",
    method: "POST",
    path: "/v1/operator/organizations/{id}/write-offs",
    summary: "Write off an organization's debt",
    description:
      "Its later income, such as a top-up or a dispute that is won, first repays what was written off.",
    access: operator,
    idempotent: true,
    body: WriteOffRequest,
    example: { balance: "credit", reason: "The card was stolen." },
    reply: Credit,
    handle: async ({ params: { id }, body, env, request }) =>
      presentCredit(
        await checkedAccountStub(env, id).writeOff(body, await idempotencyOrRandom(request, body)),
      ),
  }),
];
