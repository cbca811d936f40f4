import { existsSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { WORKER_ASSETS, WORKER_BUNDLE, WORKER_CONFIG } from "@capstan/local";
import {
  GatewaySettings,
  GENERATED_SECRETS,
  nearestName,
  OPTIONAL_VARIABLES,
  SUPPLIED_SECRETS,
} from "@capstan/protocol";
import type { DeploymentRecord } from "./record.ts";

const DAY_SECONDS = 86_400;
/**
 * The bucket's own expiry, the backstop, comes this long after the retention period. The margin covers an outage of
 * the object that erases a file.
 */
const BACKSTOP_MARGIN_DAYS = 7;

/** This setting is not passed to the Worker as a variable. It adds the Workers AI binding. */
const GUARD_SETTING = "LLAMA_GUARD";

interface BuiltConfig {
  vars: Record<string, string>;
  assets: object;
  r2_buckets: object[];
}

/** Reads wrangler.toml as the build recorded it. */
function readBuiltConfig(): BuiltConfig {
  if (!existsSync(WORKER_CONFIG)) throw new Error("The gateway has not been built. Run `npm run setup`.");
  return JSON.parse(readFileSync(WORKER_CONFIG, "utf8"));
}

/** Applies `changes` to the kept variables, and returns those that override a default. An empty value removes one. */
export function changedVariables(
  kept: Record<string, string>,
  changes: Record<string, string>,
): Record<string, string> {
  const names = [...Object.keys(readBuiltConfig().vars), ...OPTIONAL_VARIABLES, GUARD_SETTING];
  for (const name of Object.keys(changes).filter((each) => !names.includes(each))) {
    const isSecret = [...GENERATED_SECRETS, ...SUPPLIED_SECRETS].some((secret) => secret === name);
    const nearest = nearestName(
      name,
      names.map((each) => each.toLowerCase()),
    )?.toUpperCase();
    throw new Error(
      isSecret
        ? `${name} is a secret, so it cannot be a --var.`
        : `There is no setting ${name}.${nearest ? ` Did you mean ${nearest}?` : ""}`,
    );
  }
  if (!/^(true|false|)$/.test(changes[GUARD_SETTING] ?? ""))
    throw new Error(`${GUARD_SETTING} must be true or false.`);
  return Object.fromEntries(Object.entries({ ...kept, ...changes }).filter(([, value]) => value !== ""));
}

/**
 * Checks the settings with the gateway's own schema before they go live. A secret that only the Worker has is
 * assumed to be valid.
 */
export function checkSettings({ variables, secrets }: DeploymentRecord, deployed: string[]): void {
  const { error } = GatewaySettings.safeParse({ ...readBuiltConfig().vars, ...variables, ...secrets });
  const names = new Set(
    error?.issues
      .map(({ path }) => String(path[0]))
      .filter((name) => name in secrets || !deployed.includes(name)),
  );
  if (names.size > 0)
    throw new Error(
      `These settings are missing or not valid: ${[...names].join(", ")}. Nothing was changed.`,
    );
}

export const bucketName = (name: string): string => `${name}-media`;

export const computeBackstopDays = (variables: Record<string, string>): number =>
  Math.ceil(Number(variables.RETENTION_SECONDS ?? readBuiltConfig().vars.RETENTION_SECONDS) / DAY_SECONDS) +
  BACKSTOP_MARGIN_DAYS;

/**
 * The gateway erases media itself, on time. These rules catch only what it missed. Only `files/` may expire by age,
 * because `jobs/` holds kept generations and `ledger/` holds archived ledger entries.
 */
export function lifecycleRules(backstopDays: number): object[] {
  const after = (days: number) => ({ condition: { type: "Age", maxAge: days * DAY_SECONDS } });
  return [
    {
      id: "abort-unfinished-uploads",
      enabled: true,
      conditions: { prefix: "" },
      abortMultipartUploadsTransition: after(1),
    },
    {
      id: "expire-files",
      enabled: true,
      conditions: { prefix: "files/" },
      deleteObjectsTransition: after(backstopDays),
    },
  ];
}

/**
 * Builds wrangler's configuration, which uploads the same bundle that `capstan serve` runs. It names no route, so
 * wrangler leaves the Worker's domains as they are.
 */
export function workerConfig(
  name: string,
  { variables: { [GUARD_SETTING]: guard, ...variables } }: DeploymentRecord,
  usesWorkersDev: boolean,
): object {
  const built = readBuiltConfig();
  return {
    ...built,
    name,
    main: WORKER_BUNDLE,
    base_dir: dirname(WORKER_BUNDLE),
    no_bundle: true,
    find_additional_modules: false,
    // Redirecting pages breaks no program that calls the API over plain HTTP.
    vars: { ...built.vars, HTTPS_REDIRECT: "pages", ...variables },
    assets: { ...built.assets, directory: WORKER_ASSETS },
    r2_buckets: built.r2_buckets.map((bucket) => ({ ...bucket, bucket_name: bucketName(name) })),
    ...(guard === "true" && { ai: { binding: "AI" } }),
    workers_dev: usesWorkersDev,
  };
}
