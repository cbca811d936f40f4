import type { Role } from "@capstan/protocol";
import { Capstan, DEFAULT_URL } from "@capstan/sdk";
import { Command, Option } from "commander";
import { createGatewayFetch } from "../proxy/fetch.ts";
import { UsageError } from "../terminal/exit.ts";
import { formatExamples } from "../terminal/options.ts";
import { errorMessage } from "../terminal/print.ts";
import { listLocalGateways } from "./local-gateways.ts";
import { type Keyring, readLogins } from "./logins.ts";

export interface GatewayFlags {
  url?: string;
  json?: boolean;
}

/**
 * Keys are given in variables and never in flags, because other users of a machine can read a command line.
 */
export const KEY_VARIABLES: Record<Role, string> = {
  inference: "CAPSTAN_API_KEY",
  master: "CAPSTAN_MASTER_KEY",
  provider: "CAPSTAN_PROVIDER_KEY",
};

const KEY_NAMES: Record<Role, string> = {
  inference: "an inference key",
  master: "a master key",
  provider: "a provider key",
};

const MISSING_KEY_HINTS: Record<Role, string> = {
  inference: "or run `capstan login`",
  master: "or run `capstan login` and let it manage keys",
  provider: "to one from the dashboard, or from `capstan keys create --role provider`",
};

/** Creates a command that calls a gateway, with the flags in `GatewayFlags`. */
export const createClientCommand = (
  name: string,
  description: string,
  examples: string[],
  defaultGateway = "the last login's, or a running `capstan serve`",
): Command =>
  new Command(name)
    .description(description)
    .addOption(new Option("--url <url>", `the gateway (default: ${defaultGateway})`).env("CAPSTAN_URL"))
    .option("--json", "print the result as JSON")
    .addHelpText("after", formatExamples(examples));

/** A login has no provider key, so an agent ignores logins when it chooses a gateway. */
const listKeyrings = (role: Role): Keyring[] =>
  role === "provider" ? listLocalGateways() : [...readLogins(), ...listLocalGateways()];

/** Returns the gateway's URL in the normalized form under which its keys are saved. */
export function resolveGatewayUrl(given: string | undefined, role: Role = "inference"): string {
  const url = given || listKeyrings(role)[0]?.url || DEFAULT_URL;
  try {
    return new Capstan({ url }).url;
  } catch (error) {
    throw new UsageError(`${errorMessage(error)} Check --url and CAPSTAN_URL.`);
  }
}

/** A saved key is only ever sent to the gateway that it was saved for. */
export function findKey(url: string, role: Role): string | undefined {
  const given = process.env[KEY_VARIABLES[role]] || (role === "master" && process.env.CAPSTAN_API_KEY);
  if (given) return given;
  // Only the first keyring for the gateway is used, so that keys of different roles belong to one
  // organization.
  return listKeyrings(role).find((keyring) => keyring.url === url)?.[role];
}

/** Creates a client. It uses the proxy that the environment names for this gateway, if there is one. */
export const connect = (url: string, key?: string): Capstan =>
  new Capstan({ url, key, fetch: createGatewayFetch(url) });

function describeMissingKey(url: string, role: Role): string {
  const other = role === "master" ? "inference" : "master";
  const problem = findKey(url, other)
    ? `This command needs ${KEY_NAMES[role]}, and your key for ${url} is ${KEY_NAMES[other]}.`
    : `There is no ${role === "inference" ? "" : `${role} `}key for ${url}.`;
  return `${problem} Set ${KEY_VARIABLES[role]} ${MISSING_KEY_HINTS[role]}.`;
}

export function connectWithRole(given: string | undefined, role: Role = "inference"): Capstan {
  const url = resolveGatewayUrl(given, role);
  const key = findKey(url, role);
  if (!key) throw new UsageError(describeMissingKey(url, role));
  return connect(url, key);
}

/** Connects with an inference key or else a master key, for a command that accepts either. */
export function connectWithAnyKey(given: string | undefined): Capstan {
  const url = resolveGatewayUrl(given);
  const key = findKey(url, "inference") || findKey(url, "master");
  return key ? connect(url, key) : connectWithRole(url);
}

/** The operator's key must not go to a gateway where this user once logged in as a buyer, so logins are ignored. */
export function findOperatorAccess(given: string | undefined): { url: string; key: string } {
  const key = process.env.CAPSTAN_OPERATOR_KEY;
  if (!key) throw new UsageError("Set CAPSTAN_OPERATOR_KEY to the operator's key of the gateway.");
  return { url: resolveGatewayUrl(given, "provider"), key };
}

export function connectAsOperator(given: string | undefined): Capstan {
  const { url, key } = findOperatorAccess(given);
  return connect(url, key);
}
