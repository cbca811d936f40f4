import type { Env, Settings } from "../../platform/env.ts";
import { createStripe, withoutSecrets } from "../../platform/stripe/client.ts";
import { describeMismatch, modeOfKey } from "../../platform/stripe/mode.ts";
import { inspectMode } from "../../platform/stripe/mode-record.ts";
import { failed, type Outcome, ok, warning } from "./finding.ts";

/** Compares the key's mode with that of the money in the books. */
export async function checkRecordedMode(env: Env, settings: Settings): Promise<Outcome> {
  if (!settings.stripe) return ok("Payments are off.");
  const keyMode = modeOfKey(settings.stripe.secretKey);
  const { decided } = await inspectMode(env, createStripe(settings), keyMode).catch((error) => {
    throw withoutSecrets(error);
  });
  const mismatch = describeMismatch(keyMode, decided);
  if (mismatch) return failed(mismatch.message, mismatch.fix);
  if (decided.testPayers.length === 0) return ok("The key's mode is the gateway's.");
  return warning(
    `These organizations bought credit with a test card before the gateway went live: ${decided.testPayers.join(", ")}.`,
    "If you have not yet, take back what is left of that credit, and refund the jobs that it paid for.",
  );
}
