import { fileURLToPath } from "node:url";

const fromRoot = (path: string): string => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

export const WRANGLER_CONFIG = fromRoot("wrangler.toml");
export const WORKER_BUNDLE = fromRoot("apps/gateway/dist/worker/index.js");
export const MIGRATIONS = fromRoot("apps/gateway/src/db/migrations");
