import type {
  ChangedCustomer,
  Customer,
  CustomerChanges,
  CustomerCreditRequest,
  CustomerDeletion,
  CustomerErasure,
  CustomerKeyRequest,
  CustomerRequest,
  DeletedCustomer,
  List,
  NewKey,
  Wallet,
  WalletEntry,
} from "@capstan/protocol";
import type { PageParams } from "../http/pages.ts";
import {
  type CallOptions,
  type CreateOptions,
  type Transport,
  withIdempotencyKey,
} from "../http/transport.ts";

const customerPath = (id: string): string => `/v1/customers/${encodeURIComponent(id)}`;

/** Calls that need a master key. Each `id` may be Capstan's or your own `customer_id`. */
export class Customers {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /**
   * Creates a customer, or replaces the name and policy of the one with this `customer_id`.
   * Without `merge: true`, leaving out `policy` removes every limit.
   */
  upsert(json: CustomerRequest, options: CreateOptions = {}): Promise<ChangedCustomer> {
    return this.#transport.json({
      ...withIdempotencyKey(options),
      method: "POST",
      path: "/v1/customers",
      json,
    });
  }

  list(
    query: PageParams & { customer_id?: string } = {},
    options: CallOptions = {},
  ): Promise<List<Customer>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/customers", query });
  }

  get(id: string, options: CallOptions = {}): Promise<Customer> {
    return this.#transport.json({ ...options, method: "GET", path: customerPath(id) });
  }

  update(id: string, json: CustomerChanges, options: CallOptions = {}): Promise<ChangedCustomer> {
    return this.#transport.json({ ...options, method: "PATCH", path: customerPath(id), json });
  }

  /** Revokes the customer's keys and frees its `customer_id`. Its usage stays. */
  delete(id: string, options: CallOptions = {}): Promise<DeletedCustomer> {
    return this.#transport.json({ ...options, method: "DELETE", path: customerPath(id) });
  }

  /**
   * Deletes the customer if that has not been done, and starts to erase its prompts, media, names and metadata. From
   * then on its charges carry the reply's `id` as their `customer_id`.
   */
  async erase(id: string, options: CallOptions = {}): Promise<CustomerErasure> {
    const call = { ...options, method: "DELETE", path: customerPath(id), query: { erase: true } } as const;
    return (await this.#transport.json<Required<CustomerDeletion>>(call)).erasure;
  }

  /** Once the erasure has finished, only Capstan's `id` finds it. */
  getErasure(id: string, options: CallOptions = {}): Promise<CustomerErasure> {
    return this.#transport.json({ ...options, method: "GET", path: `${customerPath(id)}/erasure` });
  }

  /**
   * Adds funds to a prepaid customer's wallet, or with a negative amount takes them out. Give the payment's id as
   * `idempotencyKey`, and it is never credited twice.
   */
  credit(id: string, json: CustomerCreditRequest, options: CreateOptions = {}): Promise<WalletEntry> {
    return this.#transport.json({
      ...withIdempotencyKey(options),
      method: "POST",
      path: `${customerPath(id)}/credits`,
      json,
    });
  }

  wallet(id: string, options: CallOptions = {}): Promise<Wallet> {
    return this.#transport.json({ ...options, method: "GET", path: `${customerPath(id)}/wallet` });
  }

  walletEntries(id: string, query: PageParams = {}, options: CallOptions = {}): Promise<List<WalletEntry>> {
    return this.#transport.json({
      ...options,
      method: "GET",
      path: `${customerPath(id)}/wallet/entries`,
      query,
    });
  }

  createKey(id: string, json: CustomerKeyRequest = {}, options: CreateOptions = {}): Promise<NewKey> {
    return this.#transport.json({
      ...withIdempotencyKey(options),
      method: "POST",
      path: `${customerPath(id)}/keys`,
      json,
    });
  }
}
