import type { DeletedFile, List, StoredFile } from "@capstan/protocol";
import type { PageParams } from "../http/pages.ts";
import { TRANSFER_TIMEOUT_MS } from "../http/timing.ts";
import {
  type CallOptions,
  type CreateOptions,
  type Transport,
  withIdempotencyKey,
} from "../http/transport.ts";

const filePath = (id: string): string => `/v1/files/${encodeURIComponent(id)}`;

export class Files {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Stores media for use as an input. In Node, `fs.openAsBlob` sends a file without reading it into memory. */
  upload(
    bytes: Blob,
    { filename, customer_id, ...options }: CreateOptions & { filename?: string; customer_id?: string } = {},
  ): Promise<StoredFile> {
    return this.#transport.json({
      ...withIdempotencyKey(options),
      method: "POST",
      path: "/v1/files",
      query: { filename, customer_id },
      bytes,
      timeoutMs: TRANSFER_TIMEOUT_MS,
    });
  }

  get(id: string, options: CallOptions = {}): Promise<StoredFile> {
    return this.#transport.json({ ...options, method: "GET", path: filePath(id) });
  }

  list(query: PageParams & { customer?: string } = {}, options: CallOptions = {}): Promise<List<StoredFile>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/files", query });
  }

  delete(id: string, options: CallOptions = {}): Promise<DeletedFile> {
    return this.#transport.json({ ...options, method: "DELETE", path: filePath(id) });
  }
}
