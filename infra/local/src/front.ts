import { once } from "node:events";
import { Agent, createServer, type ServerResponse, request as sendRequest } from "node:http";
import type { AddressInfo } from "node:net";
import { pipeline } from "node:stream";
import { type Forwarding, forwardedHeaders, forwardedPath, parseProxies } from "./forwarding.ts";

/** workerd closes a connection that has been idle for 5 s, and a request sent just then would be lost. */
const UPSTREAM_IDLE_MS = 2000;
/** This is longer than proxies keep an idle connection, so that they are the ones to close it. */
const CLIENT_IDLE_MS = 125_000;
/** The gateway discards an upload that takes longer than this. */
const REQUEST_TIMEOUT_MS = 3600_000;

/** The rest of a refused body is read for this long, so that its sender gets the refusal before the connection closes. */
const DISCARD_MS = 5000;

function refuse(response: ServerResponse, status: number, code: string, message: string): void {
  response.writeHead(status, { "Content-Type": "application/json" });
  response.end(JSON.stringify({ error: { code, message } }));
}

/**
 * Listens in front of Miniflare, which is made for a developer's own requests and believes what they say about
 * themselves. Bodies are streamed both ways. Resolves with the port.
 */
export async function startFront(
  { host, port }: { host: string; port: number },
  miniflarePort: number,
  forwarding: Forwarding,
): Promise<number> {
  const proxies = parseProxies(forwarding.trustedProxies);
  const publicUrl = forwarding.publicUrl ? new URL(forwarding.publicUrl) : undefined;
  const agent = new Agent({ keepAlive: true, timeout: UPSTREAM_IDLE_MS });
  const timeouts = { keepAliveTimeout: CLIENT_IDLE_MS, requestTimeout: REQUEST_TIMEOUT_MS };

  const server = createServer(timeouts, (request, response) => {
    const path = forwardedPath(request.url ?? "");
    if (path === undefined) return refuse(response, 404, "not_found", "There is no such route.");
    const headers = forwardedHeaders(request.headers, request.socket.remoteAddress ?? "", proxies, publicUrl);
    const { method } = request;
    const upstream = sendRequest({ host: "127.0.0.1", port: miniflarePort, agent, method, path, headers });
    upstream.on("response", (reply) => {
      const { connection: _, ...replyHeaders } = reply.headers;
      response.writeHead(reply.statusCode ?? 502, replyHeaders);
      // A stream's headers must arrive before its first event.
      if (!replyHeaders["content-length"]) response.flushHeaders();
      pipeline(reply, response, () => {});
    });
    upstream.on("error", () => {
      if (!response.headersSent)
        refuse(response, 502, "internal_error", "The gateway did not answer. Try again.");
    });
    // The gateway learns from the closed connection that a poll or a wait was given up. It may also answer before
    // it has read a body, and the rest is then discarded.
    response.on("close", () => {
      if (response.writableFinished && request.complete) return;
      request.unpipe(upstream).resume();
      // Before it has answered, workerd notices only a connection that is reset.
      if (request.complete && !response.headersSent && !upstream.socket?.connecting)
        upstream.socket?.resetAndDestroy();
      upstream.destroy();
      setTimeout(() => request.complete || request.destroy(), DISCARD_MS).unref();
    });
    request.pipe(upstream);
  });
  await once(server.listen(port, host), "listening");
  return (server.address() as AddressInfo).port;
}
