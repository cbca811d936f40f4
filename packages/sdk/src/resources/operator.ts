import type {
  ContentPolicy,
  Credit,
  CreditRequest,
  DeletedFile,
  DeletedGeneration,
  Diagnosis,
  ErasureRequest,
  ExportRecord,
  Generation,
  InspectionOverview,
  Inspector,
  KeyRequest,
  List,
  ManualPayoutRequest,
  NewKey,
  NewOrganization,
  ObjectSizes,
  OperatorInspection,
  OperatorInspectionListQuery,
  Organization,
  OrganizationAccount,
  OrganizationChanges,
  OrganizationErasure,
  Payout,
  ProviderStatus,
  Reconciliation,
  Report,
  ReportStatus,
  Revenue,
  RevenueQuery,
  StandingDecision,
  TaxPayment,
  TaxPaymentRequest,
  UploadCheck,
  WriteOffRequest,
} from "@capstan/protocol";
import type { PageParams } from "../http/pages.ts";
import { longPollTimeoutMs, TRANSFER_TIMEOUT_MS } from "../http/timing.ts";
import {
  type CallOptions,
  type CreateOptions,
  type Transport,
  withIdempotencyKey,
} from "../http/transport.ts";
import { OperatorDisputes } from "./operator-disputes.ts";
import { OperatorUsers, readExport } from "./operator-users.ts";
import { Queues } from "./queues.ts";

const ORGANIZATIONS = "/v1/operator/organizations";

const operatorPath = (collection: string, id: string): string =>
  `/v1/operator/${collection}/${encodeURIComponent(id)}`;

/** Calls that need the operator's key. */
export class Operator {
  readonly users: OperatorUsers;
  readonly queues: Queues;
  readonly disputes: OperatorDisputes;
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
    this.users = new OperatorUsers(transport);
    this.queues = new Queues(transport);
    this.disputes = new OperatorDisputes(transport);
  }

  createOrganization(
    json: { name: string; credit_usd?: number },
    options: CreateOptions = {},
  ): Promise<NewOrganization> {
    return this.#transport.json({
      ...withIdempotencyKey(options),
      method: "POST",
      path: ORGANIZATIONS,
      json,
    });
  }

  listOrganizations(query: PageParams = {}, options: CallOptions = {}): Promise<List<Organization>> {
    return this.#transport.json({ ...options, method: "GET", path: ORGANIZATIONS, query });
  }

  /** Grants credit. A negative amount takes it back. */
  credit(id: string, json: CreditRequest, options: CreateOptions = {}): Promise<Credit> {
    const path = `${operatorPath("organizations", id)}/credits`;
    return this.#transport.json({ ...withIdempotencyKey(options), method: "POST", path, json });
  }

  writeOff(id: string, json: WriteOffRequest, options: CreateOptions = {}): Promise<Credit> {
    const path = `${operatorPath("organizations", id)}/write-offs`;
    return this.#transport.json({ ...withIdempotencyKey(options), method: "POST", path, json });
  }

  createKey(id: string, json: KeyRequest, options: CreateOptions = {}): Promise<NewKey> {
    const path = `${operatorPath("organizations", id)}/keys`;
    return this.#transport.json({ ...withIdempotencyKey(options), method: "POST", path, json });
  }

  getOrganization(id: string, options: CallOptions = {}): Promise<OrganizationAccount> {
    return this.#transport.json({ ...options, method: "GET", path: operatorPath("organizations", id) });
  }

  updateOrganization(
    id: string,
    json: OrganizationChanges,
    options: CallOptions = {},
  ): Promise<OrganizationAccount> {
    return this.#transport.json({
      ...options,
      method: "PATCH",
      path: operatorPath("organizations", id),
      json,
    });
  }

  /** Yields everything that the gateway holds for an organization. Media is given as links. */
  exportOrganization(id: string, options: CallOptions = {}): AsyncGenerator<ExportRecord> {
    return readExport(this.#transport, `${operatorPath("organizations", id)}/export`, options);
  }

  /** Starts erasing an organization for good. `getErasure` says when that has finished. */
  eraseOrganization(
    id: string,
    json: Partial<ErasureRequest> = {},
    options: CallOptions = {},
  ): Promise<OrganizationErasure> {
    const path = `${operatorPath("organizations", id)}/erasure`;
    return this.#transport.json({ ...options, method: "POST", path, json });
  }

  getErasure(id: string, options: CallOptions = {}): Promise<OrganizationErasure> {
    const path = `${operatorPath("organizations", id)}/erasure`;
    return this.#transport.json({ ...options, method: "GET", path });
  }

  listProviders(query: PageParams = {}, options: CallOptions = {}): Promise<List<ProviderStatus>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/operator/providers", query });
  }

  getProvider(id: string, options: CallOptions = {}): Promise<ProviderStatus> {
    return this.#transport.json({ ...options, method: "GET", path: operatorPath("providers", id) });
  }

  setStanding(id: string, json: StandingDecision, options: CallOptions = {}): Promise<ProviderStatus> {
    return this.#transport.json({ ...options, method: "PATCH", path: operatorPath("providers", id), json });
  }

  /** Suspends a provider, and refunds every sale of its that has not matured. */
  forfeit(id: string, json: { reason: string }, options: CallOptions = {}): Promise<ProviderStatus> {
    const path = `${operatorPath("providers", id)}/forfeit`;
    return this.#transport.json({ ...options, method: "POST", path, json });
  }

  listPayouts(id: string, query: PageParams = {}, options: CallOptions = {}): Promise<List<Payout>> {
    const path = `${operatorPath("organizations", id)}/payouts`;
    return this.#transport.json({ ...options, method: "GET", path, query });
  }

  /** Records a payout that you make by hand. A repeat of a `reference` returns the earlier payout. */
  recordPayout(id: string, json: ManualPayoutRequest, options: CallOptions = {}): Promise<Payout> {
    const path = `${operatorPath("organizations", id)}/payouts`;
    return this.#transport.json({ ...options, method: "POST", path, json });
  }

  cancelPayout(
    id: string,
    payoutId: string,
    json: { reason: string },
    options: CallOptions = {},
  ): Promise<Payout> {
    const path = `${operatorPath("organizations", id)}/payouts/${encodeURIComponent(payoutId)}/cancel`;
    return this.#transport.json({ ...options, method: "POST", path, json });
  }

  listReports(
    query: PageParams & { status?: ReportStatus } = {},
    options: CallOptions = {},
  ): Promise<List<Report>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/operator/reports", query });
  }

  resolveReport(
    id: string,
    action: "refund" | "dismiss",
    json: { resolution?: string } = {},
    options: CallOptions = {},
  ): Promise<Report> {
    return this.#transport.json({
      ...options,
      method: "POST",
      path: `${operatorPath("reports", id)}/${action}`,
      json,
    });
  }

  inspectionOverview(options: CallOptions = {}): Promise<InspectionOverview> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/operator/inspectors" });
  }

  /** Lets an organization's agents inspect other providers' outputs. */
  addInspector(id: string, options: CallOptions = {}): Promise<Inspector> {
    return this.#transport.json({ ...options, method: "PUT", path: operatorPath("inspectors", id) });
  }

  async removeInspector(id: string, options: CallOptions = {}): Promise<void> {
    await this.#transport.json({ ...options, method: "DELETE", path: operatorPath("inspectors", id) });
  }

  listInspections(
    query: Partial<OperatorInspectionListQuery> = {},
    options: CallOptions = {},
  ): Promise<List<OperatorInspection>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/operator/inspections", query });
  }

  reviewInspection(
    id: string,
    action: "refund" | "dismiss",
    options: CallOptions = {},
  ): Promise<OperatorInspection> {
    const path = `${operatorPath("inspections", id)}/${action}`;
    return this.#transport.json({ ...options, method: "POST", path });
  }

  /** `organization` is needed only for a job that has not ended. */
  getGeneration(
    id: string,
    query: { organization?: string } = {},
    options: CallOptions = {},
  ): Promise<Generation> {
    return this.#transport.json({ ...options, method: "GET", path: operatorPath("generations", id), query });
  }

  takeDown(
    id: string,
    { reason, ...query }: { reason: string; organization?: string },
    options: CallOptions = {},
  ): Promise<DeletedGeneration> {
    return this.#transport.json({
      ...options,
      method: "POST",
      path: `${operatorPath("generations", id)}/takedown`,
      query,
      json: { reason },
    });
  }

  /** Erases one of an organization's uploaded files. */
  takeDownFile(
    id: string,
    { reason, ...query }: { reason: string; organization: string },
    options: CallOptions = {},
  ): Promise<DeletedFile> {
    const path = `${operatorPath("files", id)}/takedown`;
    return this.#transport.json({ ...options, method: "POST", path, query, json: { reason } });
  }

  contentPolicy(options: CallOptions = {}): Promise<ContentPolicy> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/operator/content-policy" });
  }

  replaceContentPolicy(json: Partial<ContentPolicy>, options: CallOptions = {}): Promise<ContentPolicy> {
    return this.#transport.json({ ...options, method: "PUT", path: "/v1/operator/content-policy", json });
  }

  /** Has the gateway check its own bindings, secrets, database, mail, Stripe account and object sizes. */
  diagnose(options: CallOptions = {}): Promise<Diagnosis> {
    return this.#transport.json({ ...options, method: "POST", path: "/v1/operator/doctor" });
  }

  /** Sends bytes that the gateway stores, counts and deletes. */
  checkUpload(bytes: Blob, options: CallOptions = {}): Promise<UploadCheck> {
    const path = "/v1/operator/doctor/upload";
    return this.#transport.json({ ...options, method: "PUT", path, bytes, timeoutMs: TRANSFER_TIMEOUT_MS });
  }

  /** Has the gateway hold a request open, as it holds an agent's poll. */
  async checkPoll(seconds: number, options: CallOptions = {}): Promise<void> {
    const [path, timeoutMs] = ["/queue/next/check", longPollTimeoutMs(seconds)];
    await this.#transport.json({ ...options, method: "POST", path, query: { seconds }, timeoutMs });
  }

  objectSizes(options: CallOptions = {}): Promise<ObjectSizes> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/operator/object-sizes" });
  }

  revenue(query: RevenueQuery = {}, options: CallOptions = {}): Promise<Revenue> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/operator/revenue", query });
  }

  /** Records tax that was paid to an authority, so that reconciliation no longer counts it as owed. */
  recordTaxPayment(json: TaxPaymentRequest, options: CreateOptions = {}): Promise<TaxPayment> {
    const path = "/v1/operator/tax-payments";
    return this.#transport.json({ ...withIdempotencyKey(options), method: "POST", path, json });
  }

  listTaxPayments(options: CallOptions = {}): Promise<List<TaxPayment>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/operator/tax-payments" });
  }

  reconcile(options: CallOptions = {}): Promise<Reconciliation> {
    const path = "/v1/operator/reconciliation";
    return this.#transport.json({ ...options, method: "GET", path, timeoutMs: TRANSFER_TIMEOUT_MS });
  }
}
