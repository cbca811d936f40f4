import type {
  BuyerRefund,
  BuyerRefundRequest,
  Dispute,
  DisputeListQuery,
  JobCharge,
  JobChargeQuery,
  List,
  ProviderSpending,
  RefundRequest,
  Report,
  SpendingQuery,
} from "@capstan/protocol";
import { toMicros, toUsd } from "@capstan/protocol";
import type { CallOptions, Transport } from "../http/transport.ts";

const buyerPath = (id: string, list: string): string =>
  `/v1/operator/organizations/${encodeURIComponent(id)}/${list}`;

/** The operator's calls about disputes, about where a buyer's credit went, and for refunding it. */
export class OperatorDisputes {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  list(query: Partial<DisputeListQuery> = {}, options: CallOptions = {}): Promise<List<Dispute>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/operator/disputes", query });
  }

  /** Releases the credit and the earnings that a dispute holds. */
  release(id: string, options: CallOptions = {}): Promise<Dispute> {
    const path = `/v1/operator/disputes/${encodeURIComponent(id)}/release`;
    return this.#transport.json({ ...options, method: "POST", path });
  }

  /** Lists the providers that an organization has paid, largest first. */
  listSpending(
    organizationId: string,
    query: Partial<SpendingQuery> = {},
    options: CallOptions = {},
  ): Promise<List<ProviderSpending>> {
    const path = buyerPath(organizationId, "spending");
    return this.#transport.json({ ...options, method: "GET", path, query });
  }

  /** Lists the jobs that an organization has paid for, newest first. */
  listCharges(
    organizationId: string,
    query: Partial<JobChargeQuery> = {},
    options: CallOptions = {},
  ): Promise<List<JobCharge>> {
    const path = buyerPath(organizationId, "charges");
    return this.#transport.json({ ...options, method: "GET", path, query });
  }

  refundGeneration(
    id: string,
    json: Partial<RefundRequest> = {},
    options: CallOptions = {},
  ): Promise<Report> {
    const path = `/v1/operator/generations/${encodeURIComponent(id)}/refund`;
    return this.#transport.json({ ...options, method: "POST", path, json });
  }

  /** Refunds all of an organization's jobs that match, in as many requests as that takes. It is safe to repeat. */
  async refundBuyer(
    organizationId: string,
    request: Partial<BuyerRefundRequest> = {},
    options: CallOptions = {},
  ): Promise<Pick<BuyerRefund, "generations" | "amount_usd">> {
    const path = buyerPath(organizationId, "refunds");
    let [generations, micros, cursor] = [0, 0, request.cursor];
    do {
      const json = { ...request, cursor };
      const batch: BuyerRefund = await this.#transport.json({ ...options, method: "POST", path, json });
      generations += batch.generations;
      micros += toMicros(batch.amount_usd);
      cursor = batch.next_cursor ?? undefined;
    } while (cursor);
    return { generations, amount_usd: toUsd(micros) };
  }
}
