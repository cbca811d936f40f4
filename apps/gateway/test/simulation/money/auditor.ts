import assert from "node:assert/strict";
import { findModel } from "@capstan/catalog";
import type { Buyer } from "../buyer.ts";
import type { Cluster } from "../cluster.ts";

const MICROS_PER_CENT = 10_000;

/** The book that each category of Stripe's balance transactions belongs in. */
const CASH_BOOKS = {
  charge: "payments",
  refund: "returned",
  refund_failure: "returned",
  dispute: "returned",
  dispute_reversal: "returned",
  transfer: "paid_out",
  transfer_reversal: "paid_out",
};
/** The books that hold somebody's money, or its debt. */
const OWNED_BOOKS = [
  ...["available", "held", "earnings_pending", "earnings_available", "transfers", "fees", "tax"],
  ...["bad_debt", "earnings_bad_debt"],
];

export const sum = (items, amountOf) => items.reduce((total, item) => total + amountOf(item), 0);

/** Compares the stored books with Stripe's own records, and wallets with their jobs. It calls none of the code under test. */
export class MoneyAuditor {
  readonly #cluster: Cluster;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  balance(organization: string, book: string): number {
    const sql = `SELECT balance_micros FROM books WHERE book = '${book}'`;
    return this.#rows(organization, sql)[0]?.balance_micros ?? 0;
  }

  /** Checks a prepaid customer's wallet against its jobs, at prices that are worked out here. */
  checkWallet({ id, markupPercent, walletCredits }: Buyer, allJobs) {
    const jobs = allJobs.filter(({ customer }) => customer?.externalId === "prepaid");
    const price = ({ model, quantity }) =>
      (findModel(model).listPrice.unit * quantity * (100 + markupPercent)) / 100;
    const heldMicros = sum(
      jobs.filter(({ state }) => !state.endedMs),
      ({ order }) => Math.max(...[order, ...order.fallbacks].map(price)),
    );
    const paid = jobs.filter(
      ({ state, report }) => state.status === "completed" && report?.status !== "refunded",
    );
    const spentMicros = sum(paid, ({ order }) => price(order));
    const fundedMicros = this.#fundedMicros(id, walletCredits);
    assert.ok(heldMicros + spentMicros <= fundedMicros, "a wallet is overdrawn");
    assert.deepEqual(
      this.#wallet(id),
      [fundedMicros - spentMicros - heldMicros, heldMicros],
      "a wallet is not what its jobs make it",
    );
  }

  /** Checks what must be true once Stripe has been quiet for long enough that every lost event has been made up for. */
  checkSettled(buyers: Buyer[]) {
    const { accounts, creditMicros, stripe } = this.#cluster;
    const transactions = stripe.api.all("balance_transaction");
    const toMicros = (some) => sum(some, ({ amount }) => amount * MICROS_PER_CENT);
    for (const id of accounts.keys()) {
      assert.deepEqual(this.#rows(id, "SELECT destination FROM outbox"), [], "a message was never delivered");
      for (const book of new Set(Object.values(CASH_BOOKS))) {
        const own = transactions.filter(
          (each) => CASH_BOOKS[each.reporting_category] === book && this.#ownerOf(each) === id,
        );
        assert.equal(
          this.balance(id, book),
          0 - toMicros(own),
          `the book \`${book}\` is not what Stripe has`,
        );
      }
      for (const book of ["held", "earnings_pending", "transfers"])
        assert.equal(this.balance(id, book), 0, `money stays in the book \`${book}\` for good`);
    }
    const total = (books: string[]) =>
      sum([...accounts.keys()], (id) => sum(books, (book) => this.balance(id, book)));
    // The operator's own pocket has paid for the credit that it granted and for the payouts that it made by hand.
    assert.equal(
      total([...OWNED_BOOKS, "paid_by_hand"]) - creditMicros,
      toMicros(transactions),
      "money was made or lost: what Stripe holds, before its fees, is not what the books say",
    );
    for (const buyer of buyers) this.#checkBilling(buyer);
  }

  /** The billing events must account for the whole of a wallet's spending, refunds of expired jobs included. */
  #checkBilling({ id, walletCredits }: Buyer) {
    const jobIds = new Set(
      this.#cluster.usage.filter((row) => row.organizationId === id).map(({ jobId }) => jobId),
    );
    const events = this.#cluster.notices.flatMap(({ charge }) =>
      charge?.customer_id === "prepaid" && jobIds.has(charge.generation_id)
        ? [[charge.idempotency_key, charge]]
        : [],
    );
    const billedMicros = sum([...new Map(events).values()], (event) =>
      Math.round(event.customer_cost_usd * 1e6),
    );
    const expected = [this.#fundedMicros(id, walletCredits) - billedMicros, 0];
    assert.deepEqual(this.#wallet(id), expected, "a wallet is not what its billing events make it");
  }

  /** A credit that was never answered may have been made or not. One that was answered has been made. */
  #fundedMicros(id: string, credits: Buyer["walletCredits"]) {
    const made = new Set(
      this.#rows(id, "SELECT request_key FROM wallet_entries").map((row) => row.request_key),
    );
    return sum([...credits], ([key, { micros, isAnswered }]) => (isAnswered || made.has(key) ? micros : 0));
  }

  #wallet(id: string) {
    const [{ available_micros = 0, held_micros = 0 } = {}] = this.#rows(id, "SELECT * FROM wallets");
    return [available_micros, held_micros];
  }

  #ownerOf({ source }) {
    const { api } = this.#cluster.stripe;
    const object = api.at(source);
    return api.at(object.payment_intent ?? object.transfer ?? source).metadata.capstan_organization;
  }

  #rows(organization: string, sql: string) {
    return this.#cluster.accounts.get(organization).db.all(sql);
  }
}
