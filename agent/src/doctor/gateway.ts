import { CapstanError, type ProviderTerms } from "@capstan/protocol";
import { type Capstan, ConnectionError, isTransient, ProxyError } from "@capstan/sdk";
import { errorMessage } from "../errors/errors.ts";
import { randomAgentId } from "../loop/agent.ts";
import type { Finding } from "./finding.ts";

const TIMEOUT_MS = 10_000;

export interface Network {
  keyFor(url: string): string | undefined;
  /** Makes a client as the agent would. */
  connect(url: string, key?: string): Capstan;
  /** Describes the route to the gateway, leaving out any proxy password. Throws if the proxy variable is malformed. */
  routeTo(url: string): { message: string; isProxied: boolean };
}

/** A client whose key works. `terms` is undefined if the gateway is too old to have that route. */
export interface Access {
  client: Capstan;
  terms: ProviderTerms | undefined;
}

const singleTry = () => ({ retries: 0, signal: AbortSignal.timeout(TIMEOUT_MS) });

/** Tests the key by leaving the queue. That call needs a provider key, and changes nothing for an unused agent id. */
export const proveKey = (client: Capstan): Promise<void> =>
  client.queue.leave({ id: randomAgentId() }, singleTry());

/** Splits a proxy's refusal into what went wrong and how to fix it. */
export function describeProxyError({ problem, signature, cure }: ProxyError): {
  message: string;
  fix: string;
} {
  return { message: `A proxy in front of the gateway ${problem} ${signature}`.trim(), fix: cure };
}

async function checkGateway(client: Capstan, isProxied: boolean): Promise<Finding> {
  const failed = { check: "gateway", status: "failed" } as const;
  try {
    const { data } = await client.models(singleTry());
    if (!Array.isArray(data)) throw new Error(`${client.url} answers, but is not a Capstan gateway.`);
    return { check: "gateway", status: "ok", message: `${client.url} answers.` };
  } catch (error) {
    if (error instanceof ProxyError) return { ...failed, ...describeProxyError(error) };
    const isLoopback = /\/\/(127\.|localhost)/.test(client.url);
    const inDocker =
      isLoopback && error instanceof ConnectionError
        ? " In a container, 127.0.0.1 is the container itself."
        : "";
    const fix = isProxied
      ? "Check the proxy, and that CAPSTAN_URL or --url is the address of a running gateway."
      : `Set CAPSTAN_URL or --url to the address of a running gateway.${inDocker}`;
    return { ...failed, message: errorMessage(error), fix };
  }
}

function readTerms(client: Capstan): Promise<ProviderTerms | undefined> {
  return client.queue.terms(singleTry()).catch((error) => {
    if (error instanceof CapstanError && error.code === "not_found") return undefined;
    throw error;
  });
}

async function* checkKey(
  url: string,
  network: Network,
  isReachable: boolean,
): AsyncGenerator<Finding, Access | undefined> {
  const key = network.keyFor(url);
  const failed = { check: "key", status: "failed" } as const;
  const fix =
    "Set CAPSTAN_PROVIDER_KEY to a key with the role provider. `capstan keys create --role provider` makes one.";
  const later = "Run this again once the gateway answers.";
  if (!key) yield { ...failed, message: "There is no key.", fix };
  else if (!isReachable) yield { check: "key", status: "warning", message: "Not checked.", fix: later };
  else {
    try {
      const client = network.connect(url, key);
      await proveKey(client);
      const [{ name }, terms] = await Promise.all([client.account(singleTry()), readTerms(client)]);
      yield { check: "key", status: "ok", message: `A provider key of ${name}.` };
      return { client, terms };
    } catch (error) {
      if (error instanceof ProxyError) yield { ...failed, ...describeProxyError(error) };
      else yield { ...failed, message: errorMessage(error), fix: isTransient(error) ? later : fix };
    }
  }
  return undefined;
}

/** Checks the proxy, the gateway and the key. */
export async function* checkAccess(
  url: string,
  network: Network,
): AsyncGenerator<Finding, Access | undefined> {
  let route: ReturnType<Network["routeTo"]>;
  try {
    route = network.routeTo(url);
  } catch (error) {
    yield {
      check: "proxy",
      status: "failed",
      message: errorMessage(error),
      fix: "Correct the variable, or unset it.",
    };
    return yield* checkKey(url, network, false);
  }
  yield { check: "proxy", status: "ok", message: route.message };
  const gateway = await checkGateway(network.connect(url), route.isProxied);
  yield gateway;
  return yield* checkKey(url, network, gateway.status === "ok");
}
