import type {
  Account,
  AccountChanges,
  AuditEntry,
  BillingEventList,
  BillingEventQuery,
  LedgerEntry,
  LedgerQuery,
  LimitStatus,
  List,
  Model,
  MonthlyStatement,
  OrganizationPolicy,
  Policy,
  Provider,
  UsageQuery,
  UsageReport,
  Wallet,
  WalletEntry,
} from "@capstan/protocol";
import type { PageParams } from "./http/pages.ts";
import { TRANSFER_TIMEOUT_MS } from "./http/timing.ts";
import { type CallOptions, type ClientOptions, Transport } from "./http/transport.ts";
import { Backups } from "./resources/backups.ts";
import { Billing } from "./resources/billing.ts";
import { Chat } from "./resources/chat.ts";
import { Customers } from "./resources/customers.ts";
import { Devices } from "./resources/devices.ts";
import { Files } from "./resources/files.ts";
import { Generations } from "./resources/generations.ts";
import { Keys } from "./resources/keys.ts";
import { Members } from "./resources/members.ts";
import { Operator } from "./resources/operator.ts";
import { Queue } from "./resources/queue.ts";
import { Selling } from "./resources/selling.ts";
import { Sessions } from "./resources/sessions.ts";
import { Tokens } from "./resources/tokens.ts";
import { Webhooks } from "./resources/webhooks.ts";

type LedgerParams = Pick<LedgerQuery, "from" | "to" | "type">;

export type UsageParams = Partial<Omit<UsageQuery, "format">>;

const usageQuery = ({ group_by, ...rest }: UsageParams) => ({ ...rest, group_by: group_by?.join(",") });

/** A client for one gateway and one key. An error reply is thrown as a `CapstanError`. */
export class Capstan {
  readonly generations: Generations;
  readonly files: Files;
  readonly customers: Customers;
  readonly keys: Keys;
  readonly tokens: Tokens;
  readonly webhooks: Webhooks;
  readonly billing: Billing;
  readonly selling: Selling;
  readonly members: Members;
  readonly session: Sessions;
  readonly devices: Devices;
  readonly chat: Chat;
  readonly queue: Queue;
  readonly operator: Operator;
  readonly backups: Backups;
  readonly #options: ClientOptions;
  readonly #transport: Transport;

  constructor(options: ClientOptions = {}) {
    this.#options = options;
    this.#transport = new Transport(options);
    this.generations = new Generations(this.#transport);
    this.files = new Files(this.#transport);
    this.customers = new Customers(this.#transport);
    this.keys = new Keys(this.#transport);
    this.tokens = new Tokens(this.#transport);
    this.webhooks = new Webhooks(this.#transport);
    this.billing = new Billing(this.#transport);
    this.selling = new Selling(this.#transport);
    this.members = new Members(this.#transport);
    this.session = new Sessions(this.#transport);
    this.devices = new Devices(this.#transport);
    this.chat = new Chat(this.#transport);
    this.queue = new Queue(this.#transport);
    this.operator = new Operator(this.#transport);
    this.backups = new Backups(this.#transport);
  }

  get url(): string {
    return this.#transport.url;
  }

  /** Returns a client with the same key, whose jobs, files, catalog and limits are those of one customer. */
  forCustomer(customerId: string): Capstan {
    // A missing id must not quietly give a client with none of the customer's limits.
    if (!customerId) throw new TypeError("The customer's id is empty.");
    return new Capstan({ ...this.#options, customer: customerId });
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

  updateAccount(json: AccountChanges, options: CallOptions = {}): Promise<Account> {
    return this.#transport.json({ ...options, method: "PATCH", path: "/v1/account", json });
  }

  ledger(query: PageParams & LedgerParams = {}, options: CallOptions = {}): Promise<List<LedgerEntry>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/ledger", query });
  }

  /**
   * Downloads the ledger as CSV, oldest first. A long one need not fit in memory: `save` is given the reply to stream,
   * and is called again if the download breaks off. Without it, the result is a Blob.
   */
  ledgerCsv<Saved = Blob>(
    params: LedgerParams = {},
    { save, ...options }: CallOptions & { save?: (response: Response) => Promise<Saved> } = {},
  ): Promise<Saved> {
    const query = { ...params, format: "csv" };
    return this.#transport.send(
      { ...options, method: "GET", path: "/v1/ledger", query, timeoutMs: TRANSFER_TIMEOUT_MS },
      save ?? ((response) => response.blob() as Promise<Saved>),
    );
  }

  /** Reads the statement of a month in UTC, such as `2026-11`. */
  statement(month: string, options: CallOptions = {}): Promise<MonthlyStatement> {
    const path = `/v1/statements/${encodeURIComponent(month)}`;
    return this.#transport.json({ ...options, method: "GET", path });
  }

  usage(params: UsageParams = {}, options: CallOptions = {}): Promise<UsageReport> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/usage", query: usageQuery(params) });
  }

  /** Returns a Blob, because reading the CSV as text would drop the byte-order mark that Excel needs. */
  usageCsv(params: UsageParams = {}, options: CallOptions = {}): Promise<Blob> {
    const query = { ...usageQuery(params), format: "csv" };
    return this.#transport.send({ ...options, method: "GET", path: "/v1/usage", query }, (response) =>
      response.blob(),
    );
  }

  /** Lists the events that `billing.usage` webhooks report, oldest first. */
  billingEvents(
    query: Partial<BillingEventQuery> = {},
    options: CallOptions = {},
  ): Promise<BillingEventList> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/billing/events", query });
  }

  audit(
    query: PageParams & { target?: string; action?: string } = {},
    options: CallOptions = {},
  ): Promise<List<AuditEntry>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/audit", query });
  }

  /** Reads a prepaid customer's balance, with that customer's key. */
  wallet(options: CallOptions = {}): Promise<Wallet> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/wallet" });
  }

  walletEntries(query: PageParams = {}, options: CallOptions = {}): Promise<List<WalletEntry>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/wallet/entries", query });
  }

  /** Lists each limit that applies to this key, with how much of it is left. */
  limits(options: CallOptions = {}): Promise<List<LimitStatus>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/limits" });
  }

  policy(options: CallOptions = {}): Promise<OrganizationPolicy> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/policy" });
  }

  replacePolicy(json: Policy, options: CallOptions = {}): Promise<OrganizationPolicy> {
    return this.#transport.json({ ...options, method: "PUT", path: "/v1/policy", json });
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
    return this.#transport.withKey(undefined).send(request, save);
  }
}
