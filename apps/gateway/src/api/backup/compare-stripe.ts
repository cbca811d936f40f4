import { CapstanError } from "@capstan/protocol";
import type Stripe from "stripe";
import type { Env } from "../../platform/env.ts";
import { applyEvent } from "../../platform/stripe/events.ts";
import { listEvents, listReversals, listTopUps, listTransfers } from "../../platform/stripe/history.ts";
import { findTransfer } from "../../platform/stripe/transfers.ts";
import { accountStub } from "../../stubs.ts";
import { callEach } from "./objects.ts";

const NEVER_SENT = {
  status: "failed",
  reason: "The gateway was restored before this payout was sent.",
} as const;

const ignoreUnknown = (error: unknown): void => {
  if (!(error instanceof CapstanError && error.code === "not_found")) throw error;
};

/**
 * Enters the payouts, top-ups, refunds and disputes that Stripe has had since a backup. It is safe to repeat.
 * Returns the organizations that Stripe names and that the backup lacks.
 */
export async function compareWithStripe(
  env: Env,
  stripe: Stripe,
  ids: string[],
  sinceMs: number,
): Promise<string[]> {
  const known = new Set(ids);
  const unknown = new Set<string>();
  const findAccount = (id: string) => {
    if (known.has(id)) return accountStub(env, id);
    unknown.add(id);
    return undefined;
  };
  const requireAccount = (id: string) => {
    const account = findAccount(id);
    if (!account) throw new CapstanError("not_found", `There is no organization ${id}.`);
    return account;
  };

  // These come first, so that the earnings of a payout that was never sent can cover the one that replaced it.
  await callEach(ids, async (id) => {
    const account = accountStub(env, id);
    for (const payoutId of await account.listInterruptedPayouts())
      await account.recordTransfer(payoutId, (await findTransfer(stripe, payoutId)) ?? NEVER_SENT);
  });
  // So do these, so that the earnings that a reversal returned can cover the payout that sent them again.
  for await (const event of listReversals(stripe, sinceMs))
    await applyEvent(stripe, event, requireAccount).catch(ignoreUnknown);
  for await (const { organizationId, ...transfer } of listTransfers(stripe, sinceMs))
    await findAccount(organizationId)?.adoptTransfer(transfer);
  for await (const { organizationId, ...topUp } of listTopUps(stripe, sinceMs))
    await findAccount(organizationId)?.adoptTopUp(topUp);

  for await (const event of listEvents(stripe, sinceMs))
    await applyEvent(stripe, event, requireAccount).catch(ignoreUnknown);
  return [...unknown];
}
