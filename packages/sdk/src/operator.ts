import type {
  Credit,
  KeyRequest,
  List,
  NewKey,
  NewOrganization,
  Organization,
  Reconciliation,
} from "@capstan/protocol";
import type { PageParams } from "./pages.ts";
import { TRANSFER_TIMEOUT_MS } from "./timeouts.ts";
import { type CallOptions, type CreateOptions, idempotent, type Transport } from "./transport.ts";

const ORGANIZATIONS = "/v1/operator/organizations";

/** Calls that need the operator's key. */
export class Operator {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  createOrganization(
    json: { name: string; credit_usd?: number },
    options: CreateOptions = {},
  ): Promise<NewOrganization> {
    return this.#transport.json({ ...idempotent(options), method: "POST", path: ORGANIZATIONS, json });
  }

  listOrganizations(query: PageParams = {}, options: CallOptions = {}): Promise<List<Organization>> {
    return this.#transport.json({ ...options, method: "GET", path: ORGANIZATIONS, query });
  }

  credit(
    id: string,
    json: { amount_usd: number; reason: string },
    options: CreateOptions = {},
  ): Promise<Credit> {
    const path = `${ORGANIZATIONS}/${encodeURIComponent(id)}/credits`;
    return this.#transport.json({ ...idempotent(options), method: "POST", path, json });
  }

  createKey(id: string, json: KeyRequest, options: CreateOptions = {}): Promise<NewKey> {
    const path = `${ORGANIZATIONS}/${encodeURIComponent(id)}/keys`;
    return this.#transport.json({ ...idempotent(options), method: "POST", path, json });
  }

  reconcile(options: CallOptions = {}): Promise<Reconciliation> {
    const path = "/v1/operator/reconciliation";
    return this.#transport.json({ ...options, method: "GET", path, timeoutMs: TRANSFER_TIMEOUT_MS });
  }
}
