import type { RemoteObject } from "./objects/remote.ts";

/** The Worker's bindings. Variables and secrets are read through `settingsOf`. */
export interface Env {
  ACCOUNT: DurableObjectNamespace<RemoteObject>;
  JOB_QUEUE: DurableObjectNamespace<RemoteObject>;
  WEBHOOK_SENDER: DurableObjectNamespace<RemoteObject>;
  RULEBOOK: DurableObjectNamespace<RemoteObject>;
  MEDIA: R2Bucket;
  ASSETS: Fetcher;
  /** Counts tries at what takes no key: guessing a code, or asking for one. */
  TRIES: RateLimit;
  /** Workers AI. With it, Llama Guard checks every prompt. */
  AI?: Ai;
}
