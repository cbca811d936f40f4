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
/** Covers a job's wait and run, and an outage of the object that erases its media. */
const BACKSTOP_MARGIN_DAYS = 7;

/** A setting of the deployment, which becomes a binding. */
const GUARD = "LLAMA_GUARD";

interface BuiltConfig {
  vars: Record<string, string>;
  assets: object;
  r2_buckets: object[];
}

/** wrangler.toml, as the build recorded it. */
function builtConfig(): BuiltConfig {
  if (!existsSync(WORKER_CONFIG)) throw new Error("The gateway has not been built. Run `npm run setup`.");
  return JSON.parse(readFileSync(WORKER_CONFIG, "utf8"));
}

/** The variables that differ from their defaults, after `changes`. */
export function changedVariables(
  kept: Record<string, string>,
  changes: Record<string, string>,
): Record<string, string> {
  const names = [...Object.keys(builtConfig().vars), ...OPTIONAL_VARIABLES, GUARD];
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
  if (!/^(true|false|)$/.test(changes[GUARD] ?? "")) throw new Error(`${GUARD} must be true or false.`);
  return Object.fromEntries(Object.entries({ ...kept, ...changes }).filter(([, value]) => value !== ""));
}

/** Applies the gateway's own check now, and not after it is live. Secrets that only the Worker knows are taken on trust. */
export function checkSettings({ variables, secrets }: DeploymentRecord, deployed: string[]): void {
  const { error } = GatewaySettings.safeParse({ ...builtConfig().vars, ...variables, ...secrets });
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

export const bucketOf = (name: string): string => `${name}-media`;

export const backstopDaysFor = (variables: Record<string, string>): number =>
  Math.ceil(Number(variables.RETENTION_SECONDS ?? builtConfig().vars.RETENTION_SECONDS) / DAY_SECONDS) +
  BACKSTOP_MARGIN_DAYS;

/** The gateway erases media itself, on time. These rules catch only what it missed. */
export function lifecycleRules(backstopDays: number): object[] {
  const after = (days: number) => ({ condition: { type: "Age", maxAge: days * DAY_SECONDS } });
  return [
    {
      id: "abort-unfinished-uploads",
      enabled: true,
      conditions: { prefix: "" },
      abortMultipartUploadsTransition: after(1),
    },
    ...["jobs", "files"].map((name) => ({
      id: `expire-${name}`,
      enabled: true,
      conditions: { prefix: `${name}/` },
      deleteObjectsTransition: after(backstopDays),
    })),
  ];
}

/** Uploads the very bundle that `capstan serve` runs. */
export function workerConfig(
  name: string,
  { variables: { [GUARD]: guard, ...variables }, domain }: DeploymentRecord,
): object {
  const built = builtConfig();
  return {
    ...built,
    name,
    main: WORKER_BUNDLE,
    base_dir: dirname(WORKER_BUNDLE),
    no_bundle: true,
    find_additional_modules: false,
    vars: { ...built.vars, ...variables },
    assets: { ...built.assets, directory: WORKER_ASSETS },
    r2_buckets: built.r2_buckets.map((bucket) => ({ ...bucket, bucket_name: bucketOf(name) })),
    ...(guard === "true" && { ai: { binding: "AI" } }),
    ...(domain ? { routes: [{ pattern: domain, custom_domain: true }] } : { workers_dev: true }),
  };
}
