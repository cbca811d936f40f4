import type { Command } from "commander";
import { EXIT, UsageError } from "./exit.ts";
import { errorMessage, toOneLine } from "./print.ts";

const MAX_QUOTED_CHARACTERS = 60;

/** The API's fields whose flag or argument is not simply the same words with hyphens. */
const FLAGS: Record<string, string> = {
  group_by: "by",
  max_price_usd: "max-price",
  providers: "provider",
  fallbacks: "fallback",
  expires_at: "expires",
  overlap_seconds: "overlap",
  low_balance_usd: "low-balance",
  max_spend_usd: "max-spend",
  markup_percent: "markup",
  models: "model",
  origins: "origin",
  // `--url` is the gateway, so an endpoint's URL has another name.
  url: "address",
  customer_id: "customer",
};

/** Says what the user typed to set a field such as `input.duration`. It is undefined if they typed nothing for it. */
function describeTyped(command: Command, field: string): string | undefined {
  const path = field.replace(/^pricing\.models\b.*/, "price").replace(/^(input|routing|pricing)\./, "");
  const [first = "", ...rest] = path.split(".");
  const name = FLAGS[first] ?? first.replaceAll("_", "-");
  const position = command.registeredArguments.findIndex((argument) => argument.name() === name);
  if (command.args[position] !== undefined) return `the ${name}`;
  const option = command.options.find(({ long }) => long === `--${name}`);
  if (!option || command.getOptionValueSource(option.attributeName()) !== "cli") return undefined;

  const flag = name.length === 1 ? `-${name}` : `--${name}`;
  const inside = rest.filter((part) => !/^\d+$/.test(part)).join(".");
  const value = command.getOptionValue(option.attributeName());
  if (inside) return `\`${inside}\` in ${flag}`;
  const isText = typeof value === "string" || typeof value === "number";
  return isText ? `${flag} "${toOneLine(String(value), MAX_QUOTED_CHARACTERS)}"` : flag;
}

/** Replaces each field that matches `pattern` with its flag and value, if the user typed that flag. */
export function nameFlags(message: string, command: Command, pattern = /`([a-z][\w./-]*)`/g): string {
  return message
    .replace(pattern, (whole, field: string) => describeTyped(command, field) ?? whole)
    .replace(
      /^(-.*) is not a known field\..*/,
      "$1 is not for this model. `capstan models MODEL` lists its inputs.",
    );
}

/** Node's `fetch` says only "fetch failed", and keeps the reason in `cause`. */
function addCause(error: unknown): string {
  const cause =
    error instanceof TypeError && error.message === "fetch failed" ? Object(error.cause) : undefined;
  return cause
    ? `A request failed: ${cause.message || cause.code || "the connection broke"}.`
    : errorMessage(error);
}

/** Describes an error in the terms of the command that was typed. A refused flag is a mistake in the command. */
export async function explainError(
  error: unknown,
  command: Command,
): Promise<{ message: string; exitCode: number }> {
  const { CapstanError, ConnectionError, ProxyError } = await import("@capstan/sdk");
  const message = addCause(error);
  if (error instanceof ConnectionError && /ECONNREFUSED|ENOTFOUND|EAI_AGAIN/.test(message)) {
    const advice = "Check that the gateway is running, and that --url or CAPSTAN_URL is its address.";
    return { message: `${message}. ${advice}`, exitCode: EXIT.failure };
  }
  if (error instanceof ProxyError || !(error instanceof Error)) return { message, exitCode: EXIT.failure };
  const isRefusal = error instanceof CapstanError;
  const param = "param" in error && typeof error.param === "string" ? error.param : undefined;
  const isAboutFlag =
    (!isRefusal || error.code === "invalid_input") && param && describeTyped(command, param);
  if (isAboutFlag) return { message: nameFlags(message, command), exitCode: EXIT.usage };
  if (isRefusal) return { message: `${nameFlags(message, command)} (${error.code})`, exitCode: EXIT.failure };
  return { message, exitCode: error instanceof UsageError ? EXIT.usage : EXIT.failure };
}
