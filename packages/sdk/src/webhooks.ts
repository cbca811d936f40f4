import type {
  DeletedWebhook,
  Delivery,
  DeliveryStatus,
  DeliveryWithEvent,
  List,
  Webhook,
  WebhookChanges,
  WebhookRequest,
  WebhookSecret,
  WebhookWithSecret,
} from "@capstan/protocol";
import type { Rotation } from "./keys.ts";
import type { PageParams } from "./pages.ts";
import { type CallOptions, type CreateOptions, idempotent, type Transport } from "./transport.ts";

const pathOf = (id: string): string => `/v1/webhooks/${encodeURIComponent(id)}`;
const deliveryPathOf = (id: string): string => `/v1/webhooks/deliveries/${encodeURIComponent(id)}`;

/** Calls that need a master key. */
export class Webhooks {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  create(
    json: Pick<WebhookRequest, "url"> & Partial<WebhookRequest>,
    options: CreateOptions = {},
  ): Promise<WebhookWithSecret> {
    return this.#create("/v1/webhooks", json, options);
  }

  list(query: PageParams = {}, options: CallOptions = {}): Promise<List<Webhook>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/webhooks", query });
  }

  get(id: string, options: CallOptions = {}): Promise<Webhook> {
    return this.#transport.json({ ...options, method: "GET", path: pathOf(id) });
  }

  update(id: string, json: WebhookChanges, options: CallOptions = {}): Promise<Webhook> {
    return this.#transport.json({ ...options, method: "PATCH", path: pathOf(id), json });
  }

  delete(id: string, options: CallOptions = {}): Promise<DeletedWebhook> {
    return this.#transport.json({ ...options, method: "DELETE", path: pathOf(id) });
  }

  /** Deliveries carry both signatures during the overlap, which is a day unless given. */
  rotate(id: string, json: Rotation = {}, options: CreateOptions = {}): Promise<WebhookWithSecret> {
    return this.#create(`${pathOf(id)}/rotate`, json, options);
  }

  test(id: string, options: CreateOptions = {}): Promise<Delivery> {
    return this.#create(`${pathOf(id)}/test`, undefined, options);
  }

  /** The secret that signs deliveries to a request's own `webhook_url`. */
  secret(options: CallOptions = {}): Promise<WebhookSecret> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/webhooks/secret" });
  }

  rotateSecret(json: Rotation = {}, options: CreateOptions = {}): Promise<WebhookSecret> {
    return this.#create("/v1/webhooks/secret/rotate", json, options);
  }

  deliveries(
    query: PageParams & { webhook_id?: string; status?: DeliveryStatus } = {},
    options: CallOptions = {},
  ): Promise<List<Delivery>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/webhooks/deliveries", query });
  }

  delivery(id: string, options: CallOptions = {}): Promise<DeliveryWithEvent> {
    return this.#transport.json({ ...options, method: "GET", path: deliveryPathOf(id) });
  }

  replay(deliveryId: string, options: CreateOptions = {}): Promise<Delivery> {
    return this.#create(`${deliveryPathOf(deliveryId)}/replay`, undefined, options);
  }

  #create<Reply>(path: string, json: unknown, options: CreateOptions): Promise<Reply> {
    return this.#transport.json({ ...idempotent(options), method: "POST", path, json });
  }
}
