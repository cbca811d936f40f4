import { startCheckout } from "../../../src/platform/stripe/checkout.ts";
import { type Cluster, MASTER } from "../cluster.ts";

/** Simulates a buyer who pays through Stripe, and its bank, which takes some of those payments back. */
export class Payer {
  readonly #cluster: Cluster;
  readonly #id: string;
  readonly #account;
  readonly #stripe;

  constructor(cluster: Cluster, id: string) {
    this.#cluster = cluster;
    this.#id = id;
    this.#account = cluster.accountStub(id);
    this.#stripe = cluster.stripe.api;
  }

  async act() {
    const actions = [this.topUp, this.#setAutoTopUp, this.#refund, this.#warn, this.#dispute, this.#dispute];
    await this.#cluster.random.pick([...actions, this.#decide, this.#decide, this.#decide]).call(this);
  }

  async topUp() {
    const cluster = this.#cluster;
    const { random, network } = cluster;
    const [usd, idempotency] = [random.pick([0.5, 0.77, 2]), cluster.newIdempotency()];
    const request = { return_url: "https://example.com", save_payment_method: random.chance(0.5) };
    const topUp = await cluster.callWithRetries(async () => {
      const { id } = await this.#account.openTopUp(MASTER, usd, idempotency);
      return startCheckout(cluster.stripe.client(), this.#id, id, request, this.#account);
    });
    if (!topUp?.url) return;
    const { payments } = this.#stripe;
    if (random.chance(0.1)) return this.#happen("abandoned", payments.expire(topUp.url));
    const delayed = random.chance(0.2);
    this.#happen("paid", payments.pay(topUp.url, { delayed }));
    if (!delayed) return;
    await network.sleep(random.between(0, 60_000));
    cluster.stripe.send(payments.clear(topUp.url, random.chance(0.7)));
  }

  /** Takes every open dispute to its end. */
  closeDisputes() {
    const isOpen = ({ status }) => /needs_response|under_review/.test(status);
    for (const dispute of this.#own("dispute")) while (isOpen(dispute)) this.#advance(dispute);
  }

  #setAutoTopUp() {
    const auto_top_up = {
      below_usd: this.#cluster.random.pick([0.5, 3]),
      amount_usd: 0.5,
      monthly_cap_usd: 5,
    };
    return this.#cluster.callWithRetries(() => this.#account.changeBilling(MASTER, { auto_top_up }));
  }

  #refund() {
    const { random } = this.#cluster;
    const { disputes } = this.#stripe;
    const payment = this.#pickUndisputedPayment();
    const cents = payment ? disputes.refundableCents(payment.id) : 0;
    if (cents === 0) return;
    const amount = random.pick([cents, random.between(1, cents)]);
    this.#happen("refund", disputes.refund(payment.id, amount, { fails: random.chance(0.2) }));
  }

  #warn() {
    const payment = this.#pickUndisputedPayment();
    if (payment) this.#happen("fraud warning", this.#stripe.disputes.warn(payment.id).opened);
  }

  #dispute() {
    const { random } = this.#cluster;
    const payment = this.#pickUndisputedPayment();
    if (!payment) return;
    // A bank may dispute a part of a payment, or several payments under one of them.
    const amount = Math.ceil(payment.amount * random.pick([1, 1, 1, 0.4, 2]));
    this.#happen(
      "dispute",
      this.#stripe.disputes.open(payment.id, { inquiry: random.chance(0.4), amount }).opened,
    );
  }

  #decide() {
    const dispute = this.#cluster.random.pick(this.#own("dispute"));
    if (dispute) this.#advance(dispute);
  }

  #advance({ id }) {
    const { disputes } = this.#stripe;
    const action = this.#cluster.random.pick(disputes.actions(id));
    if (action) this.#happen(`dispute: ${action}`, disputes[action](id));
  }

  #happen(name: string, events) {
    this.#cluster.countMoney(name);
    this.#cluster.stripe.send(events);
  }

  #pickUndisputedPayment() {
    const disputed = new Set(this.#own("dispute").map(({ payment_intent }) => payment_intent));
    const paid = this.#own("payment_intent").filter(
      ({ id, status }) => status === "succeeded" && !disputed.has(id),
    );
    return this.#cluster.random.pick(paid);
  }

  #own(object: string) {
    const ownerOf = (each) => this.#stripe.at(each.payment_intent ?? each.id).metadata.capstan_organization;
    return this.#stripe.all(object).filter((each) => ownerOf(each) === this.#id);
  }
}
