import { CapstanError } from "@capstan/protocol";
import type Stripe from "stripe";
import type { Database } from "../durable/database.ts";
import { defineDocument } from "../durable/document.ts";
import { createStub } from "../durable/rpc.ts";
import type { Env } from "../env.ts";
import { logWarning } from "../log.ts";
import { withPostgres } from "../postgres/connect.ts";
import { readOrganizationIds } from "../postgres/directory.ts";
import {
  decideMode,
  describeMismatch,
  type ModeEvidence,
  type ModeRecord,
  NO_MODE,
  type StripeMode,
} from "./mode.ts";

/** Working out the mode can read every account, so an isolate does not try again this soon after finding none. */
const UNKNOWN_MODE_CACHE_MS = 60_000;

const modeDocument = defineDocument("stripe_mode", NO_MODE);
const unknownUntilMs = new WeakMap<Env, number>();

/** The `Rulebook`'s calls. It keeps the mode, so that a backup has it too. */
export const createModeApi = (store: { db: Database }) => ({
  readStripeMode: (): ModeRecord => modeDocument.read(store),

  /** Returns the record that stands, which is the earlier one if that was final. */
  recordStripeMode(record: ModeRecord): ModeRecord {
    const earlier = modeDocument.read(store);
    return earlier.mode === "live" || earlier.hasTestMoney ? earlier : modeDocument.update(store, record);
  },
});

const keeper = (env: Env) =>
  createStub<ReturnType<typeof createModeApi>>(env.RULEBOOK, "rulebook", env.LOCATION_HINT);

/** Returns the gateway's mode as it would be with this key, and records nothing. */
export async function inspectMode(env: Env, stripe: Stripe, keyMode: StripeMode) {
  const recorded = await keeper(env).readStripeMode();
  const decided = await decideMode(keyMode, {
    recorded,
    stripe,
    listOrganizations: () => withPostgres(env, readOrganizationIds),
    readEvidence: (id) =>
      createStub<{ readModeEvidence(): ModeEvidence }>(env.ACCOUNT, id, env.LOCATION_HINT).readModeEvidence(),
  });
  return { recorded, decided };
}

async function settleMode(env: Env, stripe: Stripe, keyMode: StripeMode): Promise<ModeRecord> {
  if (Date.now() < (unknownUntilMs.get(env) ?? 0)) return NO_MODE;
  const { recorded, decided } = await inspectMode(env, stripe, keyMode);
  if (decided.mode === null) unknownUntilMs.set(env, Date.now() + UNKNOWN_MODE_CACHE_MS);
  return decided === recorded || decided.mode === null ? decided : keeper(env).recordStripeMode(decided);
}

/** Records the gateway's mode if this is its first use of Stripe, and throws unless that is the key's mode. */
export async function requireMode(env: Env, stripe: Stripe, keyMode: StripeMode): Promise<void> {
  const mismatch = describeMismatch(keyMode, await settleMode(env, stripe, keyMode));
  if (!mismatch) return;
  logWarning("stripe_mode_refused", { key_mode: keyMode });
  const message = `${mismatch.message} Payments and payouts are stopped. For the operator: ${mismatch.fix}`;
  throw new CapstanError("conflict", message);
}
