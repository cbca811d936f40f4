import http from "node:http";
import { type ProxyServer, routeTo } from "./route.ts";

type Dispatcher = NonNullable<RequestInit["dispatcher"]>;

/** Where every copy of undici, Node's own included, keeps the dispatcher of `fetch`. */
const GLOBAL_DISPATCHER = Symbol.for("undici.globalDispatcher.1");
const MAX_CAUSE_DEPTH = 5;

/**
 * Node offers its proxy client only as a setting for the whole process, which would send the calls to an owner's
 * runtime through the proxy too. So the setting is made and undone at once, to get at the client's class.
 */
function dispatcherOf({ address, credentials }: ProxyServer): Dispatcher {
  const undo = http.setGlobalProxyFromEnv({ https_proxy: address, http_proxy: address });
  const EnvHttpProxyAgent = Reflect.get(globalThis, GLOBAL_DISPATCHER).constructor;
  undo();
  return new EnvHttpProxyAgent({
    httpProxy: address,
    httpsProxy: address,
    noProxy: "",
    token: credentials && `Basic ${Buffer.from(credentials).toString("base64")}`,
    // Most proxies allow CONNECT only to port 443, so an http:// request is sent plainly, as curl sends it.
    proxyTunnel: false,
  });
}

function rootMessage(error: unknown, depth = 0): string {
  const { cause, message, code } = Object(error);
  return cause && depth < MAX_CAUSE_DEPTH ? rootMessage(cause, depth + 1) : String(message || code || error);
}

function explain(error: unknown, { address, variable }: ProxyServer): string {
  const proxy = `the proxy ${address}, from ${variable},`;
  const message = rootMessage(error);
  // The client gives the proxy's status only in its message.
  const status = /^Proxy .*\((\d{3})\)/.exec(message)?.[1];
  if (status === "407")
    return `${proxy} wants a user and password, or other ones (HTTP 407). Give them as http://USER:PASSWORD@HOST:PORT.`;
  if (status)
    return `${proxy} would not connect to it (HTTP ${status}). Have it allow the gateway, or list the gateway in NO_PROXY.`;
  return `the request through ${proxy} failed: ${message}`;
}

/** The `fetch` for requests to one gateway, which obeys HTTPS_PROXY, HTTP_PROXY and NO_PROXY. */
export function fetchFor(gatewayUrl: string, env = process.env): typeof fetch {
  const { proxy } = routeTo(gatewayUrl, env);
  if (!proxy) return fetch;
  const dispatcher = dispatcherOf(proxy);
  return (address, init) =>
    fetch(address, { ...init, dispatcher }).catch((error) => {
      throw new Error(explain(error, proxy));
    });
}
