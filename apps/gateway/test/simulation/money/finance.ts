import type { Cluster } from "../cluster.ts";
import { Payee } from "./payee.ts";
import { Payer } from "./payer.ts";

/** Moves money in and out of a market: its payers, its payees, and an operator who refunds, releases and writes off. */
export class Finance {
  readonly #cluster: Cluster;
  readonly #payers: Payer[];
  readonly #payees: Payee[];

  constructor(cluster: Cluster, buyerIds: string[], providerIds: string[]) {
    this.#cluster = cluster;
    this.#payers = buyerIds.map((id) => new Payer(cluster, id));
    this.#payees = [...new Set(providerIds)].map((id) => new Payee(cluster, id));
  }

  /** Has everybody act `rounds` times, up to `maxGapMs` apart. */
  async run(rounds: number, maxGapMs: number) {
    const { random, network } = this.#cluster;
    const operator = { act: () => random.pick([this.#refund, this.#release, this.#writeOff]).call(this) };
    const runActor = async (actor) => {
      for (let round = 0; round < rounds; round++) {
        await network.sleep(random.between(0, maxGapMs));
        await actor.act();
      }
    };
    await Promise.all([...this.#payers, ...this.#payees, operator].map(runActor));
  }

  topUp = () => Promise.all(this.#payers.map((payer) => payer.topUp()));

  async close() {
    for (const payer of this.#payers) payer.closeDisputes();
    for (const payee of this.#payees) await payee.close();
  }

  /** Refunds one buyer's jobs from their usage rows, which outlast the jobs. */
  #refund() {
    const { random, usage } = this.#cluster;
    const sold = usage.filter(({ status, providerId }) => providerId && status !== "refunded");
    const buyer = random.pick(sold)?.organizationId;
    const rows = sold.filter(({ organizationId }) => organizationId === buyer && random.chance(0.5));
    const terms = { provider_at_fault: false };
    return (
      buyer && this.#call("refund by the operator", buyer, (account) => account.refundUsage(rows, terms))
    );
  }

  #release() {
    const { dispute } = this.#cluster.random.pick(this.#cluster.disputes) ?? {};
    return (
      dispute &&
      this.#call("released", dispute.organization_id, (account) => account.releaseDispute(dispute.id))
    );
  }

  async #writeOff() {
    const cluster = this.#cluster;
    for (const id of cluster.accounts.keys()) {
      const [balance, idempotency] = [cluster.random.pick(["credit", "earnings"]), cluster.newIdempotency()];
      await this.#call("written off", id, (account) =>
        account.writeOff({ balance, reason: "Gone" }, idempotency),
      );
    }
  }

  async #call(name: string, id: string, work) {
    const cluster = this.#cluster;
    if (await cluster.callWithRetries(() => work(cluster.accountStub(id)))) cluster.countMoney(name);
  }
}
