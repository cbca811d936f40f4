const REPLY_MARGIN_MS = 15_000;

/** For a request that the gateway may hold open for `waitSeconds`. */
export const heldTimeoutMs = (waitSeconds: number): number => waitSeconds * 1000 + REPLY_MARGIN_MS;

/** For one request that carries media: 64 MiB at about 40 kB a second. */
export const TRANSFER_TIMEOUT_MS = 30 * 60_000;
