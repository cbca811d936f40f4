import type { Command, Option } from "commander";
import { EXIT, UsageError } from "./exit.ts";
import { errorMessage, toOneLine } from "./print.ts";

const MAX_QUOTED_CHARACTERS = 60;

/** The API's fields whose flag is not simply the same words with hyphens. */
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
  customer_id: "customer",
  // `--url` is the gateway, so an endpoint's address has another flag.
  url: "address",
};

/** Finds the flag that set a field such as `input.duration`, and the part of the field's path that is inside it. */
function findFlag(command: Command, field: string): { option: Option; inside: string } | undefined {
  const [name = "", ...rest] = field
    .replace(/^pricing\.models\b.*/, "price")
    .replace(/^(input|routing|pricing)\./, "")
    .split(".");
  const long = `--${FLAGS[name] ?? name.replaceAll("_", "-")}`;
  const option = command.options.find((each) => each.long === long);
  if (!option || command.getOptionValueSource(option.attributeName()) !== "cli") return undefined;
  return { option, inside: rest.filter((part) => !/^\d+$/.test(part)).join(".") };
}

/** Replaces each field that matches `pattern` with its flag and value, if the user typed that flag. */
export function nameFlags(message: string, command: Command, pattern = /`([a-z][\w./-]*)`/g): string {
  return message.replace(pattern, (whole, field: string) => {
    const { option, inside } = findFlag(command, field) ?? {};
    if (!option) return whole;
    if (inside) return `\`${inside}\` in ${option.long}`;
    const value = command.getOptionValue(option.attributeName());
    const isText = typeof value === "string" || typeof value === "number";
    return isText ? `${option.long} "${toOneLine(String(value), MAX_QUOTED_CHARACTERS)}"` : `${option.long}`;
  });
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
  const isAboutFlag = (!isRefusal || error.code === "invalid_input") && param && findFlag(command, param);
  if (isAboutFlag) return { message: nameFlags(message, command), exitCode: EXIT.usage };
  if (isRefusal) return { message: `${nameFlags(message, command)} (${error.code})`, exitCode: EXIT.failure };
  return { message, exitCode: error instanceof UsageError ? EXIT.usage : EXIT.failure };
}
