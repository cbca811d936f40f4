import type { Account, LedgerEntry, List, Model, Provider, UsageQuery, UsageRow } from "@capstan/protocol";
import { Files } from "./files.ts";
import { Generations } from "./generations.ts";
import { Operator } from "./operator.ts";
import type { PageParams } from "./pages.ts";
import { Queue } from "./queue.ts";
import { TRANSFER_TIMEOUT_MS } from "./timeouts.ts";
import { type CallOptions, type ClientOptions, Transport } from "./transport.ts";

/** A client of one gateway under one key. A refusal is thrown as `CapstanError`. */
export class Capstan {
  readonly generations: Generations;
  readonly files: Files;
  readonly queue: Queue;
  readonly operator: Operator;
  readonly #transport: Transport;

  constructor(options: ClientOptions = {}) {
    this.#transport = new Transport(options);
    this.generations = new Generations(this.#transport);
    this.files = new Files(this.#transport);
    this.queue = new Queue(this.#transport);
    this.operator = new Operator(this.#transport);
  }

  get url(): string {
    return this.#transport.url;
  }

  models(options: CallOptions = {}): Promise<List<Model>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/models" });
  }

  model(id: string, options: CallOptions = {}): Promise<Model> {
    return this.#transport.json({ ...options, method: "GET", path: `/v1/models/${encodeURIComponent(id)}` });
  }

  providers(options: CallOptions = {}): Promise<List<Provider>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/providers" });
  }

  account(options: CallOptions = {}): Promise<Account> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/account" });
  }

  ledger(query: PageParams = {}, options: CallOptions = {}): Promise<List<LedgerEntry>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/ledger", query });
  }

  usage(query: UsageQuery = {}, options: CallOptions = {}): Promise<List<UsageRow>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/usage", query });
  }

  /**
   * Hands the media behind a signed link to `save`, and does so again from the start if the transfer breaks.
   * The link is fetched from this client's gateway, whatever host it names.
   */
  download<Saved>(
    link: string,
    save: (response: Response) => Promise<Saved>,
    options: CallOptions = {},
  ): Promise<Saved> {
    const { pathname, search } = new URL(link);
    const request = {
      ...options,
      method: "GET",
      path: pathname + search,
      timeoutMs: TRANSFER_TIMEOUT_MS,
    } as const;
    return this.#transport.as(undefined).send(request, save);
  }
}
