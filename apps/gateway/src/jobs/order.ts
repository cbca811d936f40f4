import type { PlannedWork, Pool, Price } from "@capstan/catalog";
import type { InputName, Metadata, Metric, OwnGpus, Sort, Unit } from "@capstan/protocol";

/** Which providers a job may use. */
export interface ProviderFilter {
  /** The providers that are allowed. An empty list allows all of them. */
  providers: string[];
  deniedProviders: string[];
  trustedOnly: boolean;
  /** Set when the job may use only offers that can be spot-checked. */
  checkableOnly?: true;
  /** Whether the job prefers its organization's own agents, or may use only those. */
  ownGpus: OwnGpus | null;
}

/**
 * Counters hold whole numbers of steps, so that sums are exact.
 * This gives the steps in one unit of each metric.
 */
export const STEPS: Record<Metric, number> = {
  requests: 1,
  tokens: 1,
  images: 1,
  concurrent: 1,
  video_seconds: 1_000_000,
  usd: 1_000_000,
};

/**
 * How much a job uses of each metric, in steps.
 * If a metric is absent, its limits do not apply to the job.
 */
export type Amounts = Partial<Record<Metric, number>>;

/** `customerUsd` stands in for `usd` in the limits of a customer that has prices of its own, and of its keys. */
export type PricedAmounts = Amounts & { customerUsd?: number | undefined };

/** A media file in R2. */
export interface StoredMedia {
  key: string;
  contentType: string;
  sizeBytes: number;
}

/** One of a job's input files. */
export interface JobFile extends StoredMedia {
  name: InputName;
  /** The id or URL that the buyer gave. It is null if the content came in the request itself. */
  reference: string | null;
}

/** The plan and the price of a request on one model. */
export interface Quote extends PlannedWork {
  model: string;
  pool: Pool;
  unit: Unit;
  /** What the job counts towards limits, besides its one request and its cost. */
  amounts: Amounts;
  /** The highest asking price that the job accepts. */
  ceiling: Price;
  /** What the job's customer is charged for a unit, if its organization has set prices for it. */
  customerPrice?: Price | undefined;
}

/**
 * The webhook that a request asked for with its own URL.
 * `dialect` names the API whose format the body has.
 */
export interface Callback {
  url: string;
  dialect: "capstan" | "openai" | "replicate" | "fal";
  onStart: boolean;
  onEnd: boolean;
}

/**
 * What the buyer asked for, planned and priced.
 * The fields from `Quote` describe the model that the job is on now.
 */
export interface Order extends Quote {
  /** The models that the job may move to, best first. */
  fallbacks: Quote[];
  /** How long the job waits before the queue is asked whether a fallback would be quicker. */
  fallbackAfterMs: number;
  files: JobFile[];
  /** The money that is held for the job. It covers the most expensive of the job's models. */
  holdMicros: number;
  /** The same at `customerPrice`. Read it with `customerHoldMicros`. */
  customerHoldMicros?: number | undefined;
  /** Set when such a job was submitted with the organization's own key, whose limits count what the organization pays. */
  byOrganizationKey?: true | undefined;
  /** Which providers may run the job. */
  vetting: ProviderFilter;
  /** How to rank the providers that can run the job. */
  sort: Sort;
  /** Set when the video must be rendered in its planned clips. The job then waits for a GPU that they fit. */
  forbidsCuts?: true;
  /**
   * The lowest `input_version` that an offer needs to decode the job's files.
   * It is absent if any offer can.
   */
  inputVersion?: number | undefined;
  /** Set while the job is to be kept past the retention. `customerBytes` caps all that its customer keeps. */
  keep?: { customerBytes?: number | undefined } | undefined;
  startWithinMs: number;
  metadata: Metadata;
  /**
   * An `attached` stream is read by the request that submitted the job, and the job is cancelled if that
   * request disconnects. A `detached` stream is read by separate requests.
   */
  stream: "attached" | "detached" | null;
  callback: Callback | null;
  /** The origin at which the gateway was called. Links in the job's webhooks use it. */
  origin: string;
  requestId: string;
}

/** Moves an order to the model of `next`. The model that it leaves becomes its last fallback. */
export function switchModel(order: Order, next: Quote): Order {
  const { model, pool, work, quantity, inputQuantity, unit, amounts, ceiling, warnings } = order;
  const previous: Quote = { model, pool, work, quantity, inputQuantity, unit, amounts, ceiling, warnings };
  const others = order.fallbacks.filter((quote) => quote !== next);
  return { ...order, ...next, fallbacks: [...others, { ...previous, customerPrice: order.customerPrice }] };
}
