// Credit, earnings and payouts are all in one set of books, which cannot tell test money from real money. So a whole
// gateway has one mode, and a key of the other mode may do nothing.

import type Stripe from "stripe";
import { mapConcurrently } from "../concurrency.ts";
import { findPaymentIntent } from "./search.ts";

export type StripeMode = "test" | "live";

/** What the `Rulebook` remembers. */
export interface ModeRecord {
  /** It is null until the gateway first uses Stripe. */
  mode: StripeMode | null;
  /** Whether test money is known to have entered the books, which makes test mode final. */
  hasTestMoney: boolean;
  /** The first few organizations that paid with a test card before a release that recorded no mode went live. */
  testPayers: string[];
}

export const NO_MODE: ModeRecord = { mode: null, hasTestMoney: false, testPayers: [] };

/** Money that moved through Stripe, in a mode that its record does not tell. */
export interface Movement {
  type: "top_up" | "payout";
  id: string;
  createdMs: number;
}

/** What one account's top-ups and payouts say about the mode that they were made in. */
export interface ModeEvidence {
  paidInTest: boolean;
  paidInLive: boolean;
  openedInLive: boolean;
  movement: Movement | null;
}

export interface ModeSources {
  recorded: ModeRecord;
  listOrganizations(): Promise<string[]>;
  readEvidence(organizationId: string): Promise<ModeEvidence>;
  stripe: Stripe;
}

const ACCOUNTS_AT_ONCE = 20;
const MAX_TEST_PAYERS = 20;
const MAX_LOOKUPS = 5;

export const modeOfKey = (secretKey: string): StripeMode => (/^\w\w_live_/.test(secretKey) ? "live" : "test");

async function isKnownToStripe(stripe: Stripe, { type, id, createdMs }: Movement): Promise<boolean> {
  if (type === "top_up") return (await findPaymentIntent(stripe, { id, createdMs })) !== undefined;
  return (await stripe.transfers.list({ transfer_group: id, limit: 1 })).data.length > 0;
}

/**
 * Works out the mode of a gateway that is given a key of `keyMode`. Live mode is final, and so is test mode once money
 * has moved in it. The result has no mode if money has moved that the key does not know.
 */
export async function decideMode(keyMode: StripeMode, sources: ModeSources): Promise<ModeRecord> {
  const { recorded, stripe } = sources;
  if (recorded.mode === keyMode || recorded.mode === "live" || recorded.hasTestMoney) return recorded;

  const accounts = await mapConcurrently(await sources.listOrganizations(), ACCOUNTS_AT_ONCE, async (id) => ({
    id,
    ...(await sources.readEvidence(id)),
  }));
  const testPayers = accounts.filter(({ paidInTest }) => paidInTest).map(({ id }) => id);
  const movements = accounts.flatMap(({ movement }) => movement ?? []);
  if (accounts.some(({ paidInLive }) => paidInLive))
    return { ...NO_MODE, mode: "live", testPayers: testPayers.slice(0, MAX_TEST_PAYERS) };
  if (testPayers.length > 0 || (recorded.mode === "test" && movements.length > 0))
    return { ...NO_MODE, mode: "test", hasTestMoney: true };
  if (movements.length === 0)
    return { ...NO_MODE, mode: accounts.some(({ openedInLive }) => openedInLive) ? "live" : keyMode };

  for (const movement of movements.slice(-MAX_LOOKUPS))
    if (await isKnownToStripe(stripe, movement)) return { ...NO_MODE, mode: keyMode };
  return NO_MODE;
}

const MISMATCHES = {
  test: {
    message:
      "This gateway has taken or paid test money, and STRIPE_SECRET_KEY is a live key. Its test credit and earnings would become real money.",
    fix: "Put the test key back, and create a new, empty gateway for the live key.",
  },
  live: {
    message:
      "This gateway is in Stripe's live mode, and STRIPE_SECRET_KEY is a test key. Test cards would buy real credit.",
    fix: "Put the live key back, and use a separate gateway for tests.",
  },
  unknown: {
    message:
      "This gateway has payments or payouts that STRIPE_SECRET_KEY does not know, so they are of another mode or another Stripe account.",
    fix: "Put back the key that made them, and create a new, empty gateway for this one.",
  },
};

/** Says why a key may not be used, and what the operator must do. Returns undefined if it may. */
export const describeMismatch = (keyMode: StripeMode, { mode }: ModeRecord) =>
  mode === keyMode ? undefined : MISMATCHES[mode ?? "unknown"];
