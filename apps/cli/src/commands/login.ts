import { spawn } from "node:child_process";
import { hostname } from "node:os";
import { formatUsd } from "@capstan/protocol";
import { type Capstan, CapstanError } from "@capstan/sdk";
import { connect, type GatewayFlags, gatewayUrl, readerFor } from "../config/gateway.ts";
import { type Login, logins, loginsPath, setLogin } from "../config/logins.ts";
import { readText, STDIN } from "../input/read.ts";
import { clientCommand } from "../options.ts";
import { messageOf, note, printFacts, printJson } from "../output.ts";

const OPENERS: Partial<Record<NodeJS.Platform, string>> = { darwin: "open", win32: "explorer" };

/** The address is printed too, so a machine with no browser loses nothing. */
function openBrowser(url: string): void {
  spawn(process.env.BROWSER || OPENERS[process.platform] || "xdg-open", [url], {
    stdio: "ignore",
    detached: true,
  })
    .on("error", () => {})
    .unref();
}

async function approvedKeys(url: string, browser: boolean): Promise<Login> {
  const { devices } = connect(url);
  const code = await devices.start(`capstan on ${hostname()}`.slice(0, 100));
  // Built here, so that a gateway cannot have this machine open anything else.
  const page = `${url}/device?code=${encodeURIComponent(code.user_code)}`;
  note(`Approve the code ${code.user_code} at ${page}`);
  if (browser && (process.stderr.isTTY || process.env.BROWSER)) openBrowser(page);
  const keys = await devices
    .wait(code, { retries: Infinity, signal: AbortSignal.timeout(code.expires_in * 1000) })
    .catch((error) => {
      if (error.name !== "TimeoutError") throw error;
      return { status: "expired" } as const;
    });
  if (keys.status !== "approved")
    throw new Error(
      keys.status === "denied" ? "The login was denied." : "The code has expired. Run `capstan login` again.",
    );
  return { url, inference: keys.api_key, master: keys.master_key ?? undefined, issued: true };
}

async function pastedKey(url: string): Promise<Login> {
  const key = (await readText(STDIN)).trim();
  if (!/^cap_(inference|customer|master)_/.test(key))
    throw new Error("Send an inference, customer or master key on stdin.");
  await connect(url, key).limits();
  return { url, [key.startsWith("cap_master_") ? "master" : "inference"]: key, issued: false };
}

/** A gateway that is gone must not make a login impossible to forget. */
async function revoke({ url, inference, master, issued }: Login): Promise<void> {
  try {
    for (const key of issued ? [master, inference] : []) if (key) await connect(url).devices.revoke(key);
  } catch (error) {
    note(`warning: The old keys were not revoked, so do that in the dashboard. ${messageOf(error)}`);
  }
}

async function describe(client: Capstan, json: boolean | undefined): Promise<void> {
  const { data: limits } = await client.limits();
  // A customer's key may not read its organization's account.
  const account = await client.account().catch((error) => {
    if (error instanceof CapstanError && error.code === "forbidden") return null;
    throw error;
  });
  if (json) return printJson({ url: client.url, account, limits });
  printFacts({
    gateway: client.url,
    organization: account ? `${account.name} (${account.id})` : "a customer's key does not show it",
    credit: account && formatUsd(account.available_usd),
    limits:
      limits
        .map(({ used, max, metric, window }) => `${used} of ${max} ${metric}${window ? ` (${window})` : ""}`)
        .join(", ") || null,
  });
}

async function login(flags: GatewayFlags & { withToken?: boolean; browser: boolean }): Promise<void> {
  const url = gatewayUrl(flags.url);
  const earlier = logins().find((each) => each.url === url);
  const made = await (flags.withToken ? pastedKey(url) : approvedKeys(url, flags.browser));
  setLogin(url, made);
  const isReused = [earlier?.inference, earlier?.master].includes(made.inference ?? made.master);
  if (earlier && !isReused) await revoke(earlier);
  note(`Logged in. The key is in ${loginsPath()}.`);
  if (process.env.CAPSTAN_API_KEY) note("warning: CAPSTAN_API_KEY is set, and is used instead.");
  await describe(connect(url, made.inference ?? made.master), flags.json);
}

async function logout(flags: GatewayFlags): Promise<void> {
  const url = gatewayUrl(flags.url);
  const known = logins().find((each) => each.url === url);
  if (known) {
    await revoke(known);
    setLogin(url, null);
  }
  if (flags.json) printJson({ url, logged_out: known !== undefined });
  else console.log(known ? `Logged out of ${url}.` : `You were not logged in to ${url}.`);
}

export const loginCommand = clientCommand(
  "login",
  "Get a key for this machine, by approving it in a browser.",
  ["capstan login --url https://gateway.example", "capstan login --with-token < key.txt"],
)
  .option("--no-browser", "only print the address to open")
  .option("--with-token", "read a key from stdin instead")
  .action(login);

export const logoutCommand = clientCommand("logout", "Revoke and forget this machine's keys.", [
  "capstan logout",
]).action(logout);

export const whoamiCommand = clientCommand("whoami", "Show the gateway, the organization and its credit.", [
  "capstan whoami",
]).action((flags: GatewayFlags) => describe(readerFor(flags.url), flags.json));
