import type { DeletedKey, Key, KeyChanges, KeyRequest, List, NewKey } from "@capstan/protocol";
import type { PageParams } from "./pages.ts";
import { type CallOptions, type CreateOptions, idempotent, type Transport } from "./transport.ts";

export type Rotation = { overlap_seconds?: number };

const pathOf = (id: string): string => `/v1/keys/${encodeURIComponent(id)}`;

/** Calls that need a master key. They manage customers' keys too. */
export class Keys {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  create(json: KeyRequest = {}, options: CreateOptions = {}): Promise<NewKey> {
    return this.#transport.json({ ...idempotent(options), method: "POST", path: "/v1/keys", json });
  }

  list(
    query: PageParams & { customer?: string; member_id?: string } = {},
    options: CallOptions = {},
  ): Promise<List<Key>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/keys", query });
  }

  get(id: string, options: CallOptions = {}): Promise<Key> {
    return this.#transport.json({ ...options, method: "GET", path: pathOf(id) });
  }

  update(id: string, json: KeyChanges, options: CallOptions = {}): Promise<Key> {
    return this.#transport.json({ ...options, method: "PATCH", path: pathOf(id), json });
  }

  /** The old secret stops at once, unless it is given an overlap. */
  rotate(id: string, json: Rotation = {}, options: CreateOptions = {}): Promise<NewKey> {
    return this.#transport.json({
      ...idempotent(options),
      method: "POST",
      path: `${pathOf(id)}/rotate`,
      json,
    });
  }

  revoke(id: string, options: CallOptions = {}): Promise<DeletedKey> {
    return this.#transport.json({ ...options, method: "DELETE", path: pathOf(id) });
  }
}
