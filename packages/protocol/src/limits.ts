const MIB = 1024 * 1024;

/** The bounds that callers can meet. `docs/limits.md` lists them. */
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
  /** Of one organization, open invitations included. */
  members: 200,
  organizationsPerUser: 50,
  minPasswordCharacters: 10,
  amountUsd: 1_000_000,
  priceUsd: 1000,
  fallbacks: 3,
  minTopUpUsd: 5,
  maxTopUpUsd: 10_000,
  commentCharacters: 2000,
  termRules: 64,
  termsPerRule: 256,

  jsonBytes: 256 * 1024,
  jsonDepth: 32,
  /** A generation request, which may carry data URIs. */
  generationBytes: 16 * MIB,
  /** One request's body, kept well under the 100 MB at which Cloudflare refuses it. */
  uploadBytes: 64 * MIB,
  /** A form is parsed in memory, unlike a raw upload. */
  formBytes: 24 * MIB,
  imageBytes: 32 * MIB,
  imagePixels: 100_000_000,
  /** Of an animated GIF, PNG or WebP that is used as a video. The pixels are those of all its frames. */
  animationFrames: 10_000,
  animationPixels: 2_000_000_000,

  pollSeconds: 30,
  offersPerPoll: 64,
  slotsPerAgent: 256,
  partBytes: 32 * MIB,
  outputBytes: 2048 * MIB,
  /** A text reply is parsed in memory. */
  replyBytes: 16 * MIB,
  heartbeatBytes: MIB,
  thumbnailBytes: 2 * MIB,
  uploadsPerLease: 32,
  attempts: 3,
} as const;
