import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer as createHttpServer, request as forward } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import { join } from "node:path";
import { pipeline, Transform } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll } from "vitest";
import type { Market } from "../market.ts";
import { scratchFolder } from "../process.ts";
import { certificateFor } from "../stand-ins/certificate.ts";

/** Makes each piece of a stream, and its end, arrive late. The pieces do not wait for each other. */
function delayed(delayMs: number) {
  let last = Promise.resolve();
  const later = (work: () => void) => {
    last = Promise.all([last, sleep(delayMs)]).then(() => work());
  };
  return new Transform({
    transform(chunk, _encoding, done) {
      later(() => void this.push(chunk));
      done();
    },
    flush: (done) => later(done),
  });
}

/** The network between a distant client and a gateway: a proxy on loopback that delays each direction, and may end TLS. */
export class Relay {
  url: string;
  /** These variables make Node and Python trust the relay's certificate. */
  env: Record<string, string> = {};
  /** The method, URL and headers of each request so far. */
  readonly requests = [];
  readonly #losses: RegExp[] = [];
  readonly #waiting = new Set<() => void>();
  readonly #delayMs: number;
  readonly #tls: boolean;
  #server;

  constructor({ delayMs = 300, tls = true } = {}) {
    this.#delayMs = delayMs;
    this.#tls = tls;
  }

  async start(gatewayUrl: string) {
    const handle = (request, response) => this.#relay(gatewayUrl, request, response);
    const certificate = certificateFor("localhost");
    this.#server = this.#tls ? createHttpsServer(certificate, handle) : createHttpServer(handle);
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    this.url = `${this.#tls ? "https" : "http"}://127.0.0.1:${this.#server.address().port}`;
    const path = join(scratchFolder(), "relay.pem");
    writeFileSync(path, certificate.cert);
    this.env = { NODE_EXTRA_CA_CERTS: path, SSL_CERT_FILE: path, REQUESTS_CA_BUNDLE: path };
    return this;
  }

  stop() {
    this.#server.close().closeAllConnections();
  }

  /** The next request whose `METHOD /path` matches is carried out, and its connection is dropped before the reply. */
  loseReply(pattern: RegExp) {
    this.#losses.push(pattern);
  }

  /** Resets both connections of each request whose reply has not begun, so that the gateway learns of it too. */
  cutWaiting() {
    for (const cut of this.#waiting) cut();
  }

  async #relay(gatewayUrl: string, request, response) {
    const { method, url, headers } = request;
    this.requests.push({ method, url, headers });
    const loss = this.#losses.findIndex((pattern) => pattern.test(`${method} ${url}`));
    if (loss >= 0) this.#losses.splice(loss, 1);
    const body = pipeline(request, delayed(this.#delayMs), () => {});
    const closed = once(response, "close");
    await sleep(this.#delayMs);

    const forwarded = { "x-forwarded-proto": this.#tls ? "https" : "http", "x-forwarded-host": headers.host };
    const upstream = forward(gatewayUrl, {
      method,
      path: url,
      headers: { ...headers, ...forwarded },
      agent: false,
    });
    pipeline(body, upstream, () => {});
    void closed.then(() => sleep(this.#delayMs)).then(() => upstream.destroy());
    const cut = () => upstream.socket?.resetAndDestroy();
    this.#waiting.add(cut);
    for (const event of ["response", "close"]) upstream.on(event, () => this.#waiting.delete(cut));
    upstream.on("error", () => response.destroy());
    upstream.on("response", async (reply) => {
      const late = pipeline(reply, delayed(this.#delayMs), () => {});
      await sleep(this.#delayMs);
      if (loss >= 0 || response.destroyed) return response.destroy();
      const { connection: _, ...replyHeaders } = reply.headers;
      response.writeHead(reply.statusCode, replyHeaders).flushHeaders();
      pipeline(late, response, () => {});
    });
  }
}

/** Puts a relay in front of a gateway for a whole file of tests. Call it after `useMarket` or `useSharedMarket`. */
export function useRelay(market: Market, options?: ConstructorParameters<typeof Relay>[0]) {
  const relay = new Relay(options);
  beforeAll(() => relay.start(market.url));
  afterAll(() => relay.stop());
  return relay;
}
