import { createConnectedAccount } from "../../../src/platform/stripe/connect.ts";
import { recordReversals } from "../../../src/platform/stripe/transfers.ts";
import { type Cluster, MASTER } from "../cluster.ts";

/** Simulates a provider who takes its earnings out, and an operator who takes some of those transfers back. */
export class Payee {
  readonly #cluster: Cluster;
  readonly #id: string;
  readonly #account;
  #destination: string | undefined;

  constructor(cluster: Cluster, id: string) {
    this.#cluster = cluster;
    this.#id = id;
    this.#account = cluster.accountStub(id);
  }

  async act() {
    if (!this.#destination) await this.#onboard();
    const actions = [this.#payOut, this.#payOut, this.#convert, this.#reverse, this.#payByHand];
    await this.#cluster.random.pick(actions).call(this);
  }

  async close() {
    // A scheduled payout that is refused is rightly tried every week, so its account would never be idle.
    await this.#account.changeBilling(MASTER, { payout_schedule: "manual" });
    // Reading the payout account is what finds a reversal whose event was lost.
    if (this.#destination)
      await recordReversals(this.#cluster.stripe.client(), this.#destination, this.#account);
  }

  async #onboard() {
    const cluster = this.#cluster;
    const [owner, request] = [
      { id: this.#id, name: "Test" },
      { email: "gpu@example.com", country: "US" },
    ];
    this.#destination = await cluster.callWithRetries(async () => {
      const id = await createConnectedAccount(cluster.stripe.client(), owner, request);
      cluster.stripe.api.connect.setStatus(id, cluster.random.chance(0.9) ? "active" : "restricted");
      return this.#account.connectAccount(MASTER, id);
    }, Infinity);
  }

  #payOut() {
    const idempotency = this.#cluster.newIdempotency();
    return this.#cluster.callWithRetries(() => this.#account.requestPayout(MASTER, {}, idempotency));
  }

  #convert() {
    const idempotency = this.#cluster.newIdempotency();
    return this.#cluster.callWithRetries(() => this.#account.convertEarnings(MASTER, 0.01, idempotency));
  }

  #payByHand() {
    const id = this.#cluster.random.id("pay");
    return this.#cluster.callWithRetries(() =>
      this.#account.recordManualPayout(id, { amount_usd: 0.01, reference: id }),
    );
  }

  #reverse() {
    const { random, stripe } = this.#cluster;
    const isReversible = ({ destination, reversed }) => destination === this.#destination && !reversed;
    const transfer = random.pick(stripe.api.all("transfer").filter(isReversible));
    if (!transfer) return;
    this.#cluster.countMoney("reversed transfer");
    stripe.send(
      stripe.api.connect.reverse(transfer.id, random.between(1, transfer.amount - transfer.amount_reversed)),
    );
  }
}
