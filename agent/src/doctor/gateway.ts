import { Capstan, ConnectionError, isTransient } from "@capstan/sdk";
import { randomAgentId } from "../agent.ts";
import { messageOf } from "../events.ts";
import type { Finding } from "./finding.ts";

const TIMEOUT_MS = 10_000;

const once = () => ({ retries: 0, signal: AbortSignal.timeout(TIMEOUT_MS) });

/** Leaving needs a provider key and, under an id that nobody has, changes nothing. */
export const proveKey = (client: Capstan): Promise<void> =>
  client.queue.leave({ id: randomAgentId() }, once());

export async function checkGateway(url: string): Promise<Finding> {
  try {
    const client = new Capstan({ url });
    const { data } = await client.models(once());
    if (!Array.isArray(data)) throw new Error(`${client.url} answers, but is not a Capstan gateway.`);
    return { check: "gateway", status: "ok", message: `${client.url} answers.` };
  } catch (error) {
    const inDocker =
      error instanceof ConnectionError ? " In a container, 127.0.0.1 is the container itself." : "";
    const fix = `Set CAPSTAN_URL or --url to the address of a running gateway.${inDocker}`;
    return { check: "gateway", status: "failed", message: messageOf(error), fix };
  }
}

export async function checkKey(url: string, key: string | undefined, isReachable: boolean): Promise<Finding> {
  const fix =
    "Set CAPSTAN_PROVIDER_KEY to a key with the role provider. A master key makes one with POST /v1/keys.";
  if (!key) return { check: "key", status: "failed", message: "There is no key.", fix };
  const unchecked = {
    check: "key",
    status: "warning",
    fix: "Run this again once the gateway answers.",
  } as const;
  if (!isReachable) return { ...unchecked, message: "Not checked." };
  try {
    const client = new Capstan({ url, key });
    await proveKey(client);
    const { name } = await client.account(once());
    return { check: "key", status: "ok", message: `A provider key of ${name}.` };
  } catch (error) {
    const message = messageOf(error);
    return isTransient(error)
      ? { ...unchecked, status: "failed", message }
      : { check: "key", status: "failed", message, fix };
  }
}
