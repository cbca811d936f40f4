import type { Role } from "@capstan/protocol";
import { Capstan, DEFAULT_URL } from "@capstan/sdk";
import { Option } from "commander";
import { UsageError } from "../exit.ts";
import { fetchFor } from "../proxy/fetch.ts";
import { type Keyring, logins } from "./logins.ts";
import { servingGateways } from "./serving.ts";

export interface GatewayFlags {
  url?: string;
  json?: boolean;
}

/** Keys have no flag, since other users of a machine can read a command line. */
export const KEY_VARIABLES: Record<Role, string> = {
  inference: "CAPSTAN_API_KEY",
  master: "CAPSTAN_MASTER_KEY",
  provider: "CAPSTAN_PROVIDER_KEY",
};

const CURES: Record<Role, string> = {
  inference: "or run `capstan login`",
  master: "or run `capstan login` and let it manage keys",
  provider: "to a provider key from the dashboard",
};

export const urlOption = (): Option =>
  new Option("--url <url>", "the gateway (default: the last login's, or a running `capstan serve`)").env(
    "CAPSTAN_URL",
  );

/** A login gives no provider key, so an agent does not follow one. */
const keyrings = (role: Role): Keyring[] =>
  role === "provider" ? servingGateways() : [...logins(), ...servingGateways()];

/** In the one spelling under which its keys are kept. */
export function gatewayUrl(given: string | undefined, role: Role = "inference"): string {
  return new Capstan({ url: given || keyrings(role)[0]?.url || DEFAULT_URL }).url;
}

/** A saved key is only ever sent to the gateway that it was saved for. */
export function keyFor(url: string, role: Role): string | undefined {
  const given = process.env[KEY_VARIABLES[role]] || (role === "master" && process.env.CAPSTAN_API_KEY);
  if (given) return given;
  // Keys of two roles must be one organization's, so the first keyring for the gateway decides.
  return keyrings(role).find((keyring) => keyring.url === url)?.[role];
}

/** A client that goes through the proxy which the environment names for this gateway, if any. */
export const connect = (url: string, key?: string): Capstan =>
  new Capstan({ url, key, fetch: fetchFor(url) });

export function clientFor(given: string | undefined, role: Role = "inference"): Capstan {
  const url = gatewayUrl(given, role);
  const key = keyFor(url, role);
  if (!key) throw new UsageError(`There is no key for ${url}. Set ${KEY_VARIABLES[role]} ${CURES[role]}.`);
  return connect(url, key);
}

/** For a command that any of an organization's keys can run. */
export function readerFor(given: string | undefined): Capstan {
  const url = gatewayUrl(given);
  const key = keyFor(url, "inference") || keyFor(url, "master");
  return key ? connect(url, key) : clientFor(url);
}
