const MIB = 1024 * 1024;

/** The limits that a caller can run into. `docs/limits.md` lists them. */
export const LIMITS = {
  promptCharacters: 8000,
  durationSeconds: 60,
  images: 10,
  choices: 8,
  defaultOutputTokens: 4096,
  outputTokens: 131_072,
  embeddingInputs: 2048,
  segments: 12,
  keyframes: 8,
  loras: 4,
  lorasPerOffer: 256,
  sourceSeconds: 60,
  sidePixels: 8192,
  metadataBytes: 4096,
  walletUsd: 100_000_000,
  /** A wallet keeps the entries that jobs make for at least this long. */
  walletEntryDays: 90,
  idempotencyKeyCharacters: 255,
  waitSeconds: 60,
  startWithinSeconds: 24 * 3600,
  pageSize: 100,
  reportPageSize: 1000,
  csvRows: 50_000,
  urlCharacters: 2048,
  policyEntries: 32,
  overlapSeconds: 30 * 24 * 3600,
  webhooks: 16,
  tokenSeconds: 24 * 3600,
  /** A token carries its models and its origins, and must fit in a header. This bounds each list. */
  tokenEntries: 10,
  oauthRedirectUris: 20,
  /** The query string of an app's authorization request. */
  oauthQueryCharacters: 4096,
  /** The body of a registration or a token request, and a client ID metadata document. */
  oauthBodyBytes: 16 * 1024,
  /** The members of one organization, counting its open invitations. */
  members: 200,
  organizationsPerUser: 50,
  minPasswordCharacters: 10,
  amountUsd: 1_000_000,
  priceUsd: 1000,
  /** Unless a policy sets `max_price_usd`, a customer's ceiling is at most this many times the default. */
  customerCeilingTimesDefault: 3,
  markupPercent: 10_000,
  /** The models that one `pricing` may name. */
  pricedModels: 100,
  fallbacks: 3,
  minTopUpUsd: 5,
  maxTopUpUsd: 10_000,
  /** A buyer is new until a payment of its own has stood for this long. */
  newBuyerDays: 14,
  commentCharacters: 2000,
  termRules: 64,
  termsPerRule: 256,
  /** Llama Guard reads at most this much of a request's prompts. */
  guardCharacters: 32_000,
  storageQuotaGb: 1_000_000,
  /** These bound what one organization, and one of its customers, keeps past the retention. */
  keptGenerations: 100_000,
  keptGenerationsPerCustomer: 10_000,
  keptGbWithoutQuota: 10,
  /** These two apply while an organization has no credit and no earnings, unless the operator has set its quota. */
  unfundedKeptGenerations: 100,
  unfundedKeptGb: 0.1,

  jsonBytes: 256 * 1024,
  jsonDepth: 32,
  /** The body of a generation request, which may carry data URIs. */
  generationBytes: 16 * MIB,
  /** The body of one upload. Cloudflare refuses a body at 100 MB, so this stays well under that. */
  uploadBytes: 64 * MIB,
  /** An upload through fal's client must begin within this time of its link being made. */
  uploadLinkSeconds: 15 * 60,
  /** A form has a lower limit than a raw upload, because it is parsed in memory. */
  formBytes: 24 * MIB,
  imageBytes: 32 * MIB,
  imagePixels: 100_000_000,
  /** These two bound an animated GIF, PNG or WebP that is used as a video. The pixels of all its frames count. */
  animationFrames: 10_000,
  animationPixels: 2_000_000_000,

  pollSeconds: 30,
  offersPerPoll: 64,
  slotsPerAgent: 256,
  partBytes: 32 * MIB,
  outputBytes: 2048 * MIB,
  /** A text reply has a lower limit than other outputs, because it is parsed in memory. */
  replyBytes: 16 * MIB,
  heartbeatBytes: MIB,
  thumbnailBytes: 2 * MIB,
  uploadsPerLease: 32,
  attempts: 3,
  /** The number of models that may have a queue of their own. */
  ownQueues: 16,

  inspectors: 32,
  /** These two are lengths in base64. */
  fingerprintCharacters: 1024,
  framesCharacters: 200_000,
  /** The states for one spot check are uploaded in at most this many parts of `partBytes`. */
  statesParts: 64,
  payoutWaitDays: 3,
  /** In 30 days. */
  payoutAccountReplacements: 5,
} as const;
