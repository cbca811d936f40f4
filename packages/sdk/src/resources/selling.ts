import type {
  ConversionRequest,
  DashboardLink,
  EarningHold,
  InspectionStatus,
  LedgerEntry,
  List,
  OnboardingLink,
  OnboardingRequest,
  Payout,
  PayoutAccount,
  PayoutRequest,
  ProviderInspection,
  ProviderStatus,
} from "@capstan/protocol";
import type { PageParams } from "../http/pages.ts";
import {
  type CallOptions,
  type CreateOptions,
  type Transport,
  withIdempotencyKey,
} from "../http/transport.ts";

/** Calls about a provider's standing and earnings. They need a master key; `status` also takes a provider key. */
export class Selling {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  status(options: CallOptions = {}): Promise<ProviderStatus> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/provider" });
  }

  /** Lists the finished inspections of your outputs, newest first. It also takes a provider key. */
  listInspections(
    query: PageParams & { status?: InspectionStatus } = {},
    options: CallOptions = {},
  ): Promise<List<ProviderInspection>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/provider/inspections", query });
  }

  payoutAccount(options: CallOptions = {}): Promise<PayoutAccount> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/payout-account" });
  }

  onboard(json: OnboardingRequest, options: CallOptions = {}): Promise<OnboardingLink> {
    return this.#transport.json({ ...options, method: "POST", path: "/v1/payout-account/onboarding", json });
  }

  /** Removes the payout account, so that `onboard` creates another. Payouts to that one wait for 3 days. */
  removePayoutAccount(options: CallOptions = {}): Promise<PayoutAccount> {
    return this.#transport.json({ ...options, method: "DELETE", path: "/v1/payout-account" });
  }

  /** Returns a link to your Express dashboard at Stripe. */
  dashboardLink(options: CallOptions = {}): Promise<DashboardLink> {
    return this.#transport.json({ ...options, method: "POST", path: "/v1/payout-account/dashboard-link" });
  }

  payOut(json: PayoutRequest = {}, options: CreateOptions = {}): Promise<Payout> {
    return this.#transport.json({
      ...withIdempotencyKey(options),
      method: "POST",
      path: "/v1/payouts",
      json,
    });
  }

  listPayouts(query: PageParams = {}, options: CallOptions = {}): Promise<List<Payout>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/payouts", query });
  }

  getPayout(id: string, options: CallOptions = {}): Promise<Payout> {
    return this.#transport.json({ ...options, method: "GET", path: `/v1/payouts/${encodeURIComponent(id)}` });
  }

  /** Lists your earnings that a report, a dispute or a fraud warning holds. */
  listHolds(query: PageParams = {}, options: CallOptions = {}): Promise<List<EarningHold>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/earnings/holds", query });
  }

  /** Turns matured earnings into credit. */
  convert(json: ConversionRequest = {}, options: CreateOptions = {}): Promise<LedgerEntry> {
    return this.#transport.json({
      ...withIdempotencyKey(options),
      method: "POST",
      path: "/v1/earnings/conversions",
      json,
    });
  }
}
