import type { Pool } from "@capstan/catalog";
import type { Env } from "../env.ts";
import { type Remote, remote } from "../objects/remote.ts";
import type { QueueCore } from "./core.ts";

export const queueOf = (env: Env, pool: Pool): Remote<QueueCore> => remote(env.JOB_QUEUE, pool);
