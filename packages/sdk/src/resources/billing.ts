import type {
  BillingChanges,
  Billing as BillingSettings,
  Dispute,
  List,
  PaymentMethod,
  TopUp,
  TopUpRequest,
} from "@capstan/protocol";
import type { PageParams } from "../http/pages.ts";
import {
  type CallOptions,
  type CreateOptions,
  type Transport,
  withIdempotencyKey,
} from "../http/transport.ts";

/** Calls for buying credit. They need a master key. */
export class Billing {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  get(options: CallOptions = {}): Promise<BillingSettings> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/billing" });
  }

  update(json: BillingChanges, options: CallOptions = {}): Promise<BillingSettings> {
    return this.#transport.json({ ...options, method: "PATCH", path: "/v1/billing", json });
  }

  /** Reads the card or bank account that is saved for auto top-up. */
  paymentMethod(options: CallOptions = {}): Promise<PaymentMethod> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/billing/payment-method" });
  }

  /** Removes the saved payment method, and turns auto top-up off. */
  removePaymentMethod(options: CallOptions = {}): Promise<BillingSettings> {
    return this.#transport.json({ ...options, method: "DELETE", path: "/v1/billing/payment-method" });
  }

  /** Starts a top-up. Send the payer to the `url` in the reply. */
  topUp(
    json: Pick<TopUpRequest, "amount_usd"> & Partial<TopUpRequest>,
    options: CreateOptions = {},
  ): Promise<TopUp> {
    return this.#transport.json({
      ...withIdempotencyKey(options),
      method: "POST",
      path: "/v1/top-ups",
      json,
    });
  }

  /** Lists the disputes and fraud warnings about your top-ups, newest first. */
  listDisputes(query: PageParams = {}, options: CallOptions = {}): Promise<List<Dispute>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/disputes", query });
  }

  listTopUps(query: PageParams = {}, options: CallOptions = {}): Promise<List<TopUp>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/top-ups", query });
  }

  getTopUp(id: string, options: CallOptions = {}): Promise<TopUp> {
    return this.#transport.json({ ...options, method: "GET", path: `/v1/top-ups/${encodeURIComponent(id)}` });
  }
}
