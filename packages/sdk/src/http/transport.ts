import { CapstanError, CUSTOMER_HEADER, type ErrorReply, ORGANIZATION_HEADER } from "@capstan/protocol";
import { describeServer, formatMebibytes, ProxyError } from "./proxy-error.ts";
import { backoffMs, sleep } from "./timing.ts";

export const DEFAULT_URL = "http://127.0.0.1:8787";

const DEFAULT_RETRIES = 3;
const DEFAULT_TIMEOUT_MS = 30_000;
/** The client waits out a `Retry-After` up to this long. For a longer one it throws, and the caller decides. */
const MAX_RETRY_AFTER_SECONDS = 10;
const MAX_ERROR_CHARACTERS = 64 * 1024;
/** nginx's default limit on a body, which is the lowest in common use. */
const LARGE_BODY_BYTES = 2 ** 20;

export interface ClientOptions {
  /** The gateway's address. Defaults to that of a local `capstan serve`. */
  url?: string;
  key?: string;
  /** The organization that the signed-in user acts for. The dashboard gives this in place of a key. */
  organization?: string;
  /** The `customer_id` of a customer that the key acts for, on every route that a customer may call. */
  customer?: string;
  /** How often a request is repeated after a lost connection, a 408, a 429 or a 5xx. Defaults to 3. */
  retries?: number;
  fetch?: typeof fetch;
}

export interface CallOptions {
  signal?: AbortSignal;
  /** Overrides the client's `retries`. `Infinity` repeats until `signal` aborts. */
  retries?: number;
  /** Called with each failure that is about to be retried. */
  onRetry?: (error: Error, delayMs: number) => void;
}

export interface CreateOptions extends CallOptions {
  /** Defaults to a random key, so that a retry never creates a second resource. */
  idempotencyKey?: string;
}

export interface ApiRequest extends CallOptions {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  json?: unknown;
  /** A raw body. It is a Blob because a retry has to read it again. */
  bytes?: Blob;
  idempotencyKey?: string;
  /** The timeout of one try, which includes reading the reply. */
  timeoutMs?: number;
  /** Whether to retry after any error from a proxy, and not only after a transient one. */
  retryProxyErrors?: boolean;
}

/** The gateway could not be reached, or its reply was cut short. The request may have taken effect. */
export class ConnectionError extends Error {
  override readonly name = "ConnectionError";

  constructor(origin: string, cause: unknown, sentBytes = 0) {
    const root = cause instanceof Error && cause.cause instanceof Error ? cause.cause : cause;
    const reported =
      (root instanceof Error && (root.message || Object(root).code)) || "the connection failed";
    // This is how OpenSSL reports a server that answered without TLS.
    const reason = /wrong version number|packet length too long/.test(reported)
      ? `it does not speak HTTPS. Try ${origin.replace(/^https:/, "http:")}.`
      : reported;
    // A proxy that hangs up straight after its 413 often loses the reply with the connection.
    const hint =
      sentBytes > LARGE_BODY_BYTES && /EPIPE|ECONNRESET|other side closed/.test(reason)
        ? `, in an upload of ${formatMebibytes(sentBytes)}. If that goes on, a proxy may limit the size of requests.`
        : "";
    super(`Cannot reach ${origin}: ${reason}${hint}`, { cause });
  }
}

/** Whether the same request could succeed later. */
export const isTransient = (error: unknown): error is ConnectionError | CapstanError =>
  error instanceof ConnectionError ||
  (error instanceof CapstanError && ([408, 429].includes(error.status) || error.status >= 500));

/** Saving a reply can fail on this machine, and a retry would not help. */
const isFullDisk = (error: unknown): boolean => ["ENOSPC", "EDQUOT"].includes(Object(error).code);

export const withIdempotencyKey = (options: CreateOptions): CreateOptions => ({
  ...options,
  idempotencyKey: options.idempotencyKey ?? crypto.randomUUID(),
});

/** Replies are not validated, so that fields and values a newer gateway adds do not break this client. */
export const readJson = <Reply>(response: Response): Promise<Reply> => response.json() as Promise<Reply>;

/** Reads only the start of a body, which may come from any server and be of any length. */
async function readBodyStart({ body }: Response): Promise<string> {
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  while (reader && text.length < MAX_ERROR_CHARACTERS) {
    const { value } = await reader.read().catch(() => ({ value: undefined }));
    if (value === undefined) return text;
    text += value;
  }
  await reader?.cancel();
  return text;
}

/** Returns undefined unless the body is one of the gateway's errors. */
function parseError(body: string): ErrorReply["error"] | undefined {
  try {
    const { error } = JSON.parse(body);
    return typeof error.code === "string" && typeof error.message === "string" ? error : undefined;
  } catch {
    return undefined;
  }
}

/**
 * A gateway that does not know a route quotes its path. If that path includes the path of the client's address, no
 * proxy took it off, so the address is most likely that of a dashboard page.
 */
function explainUnknownRoute(message: string, gatewayUrl: string): string {
  const { origin, pathname } = new URL(gatewayUrl);
  const [, path] = /^There is no route \w+ (\S+)/.exec(message) ?? [];
  return pathname !== "/" && path?.startsWith(pathname)
    ? `There is no API under ${pathname}, which may be a page of the dashboard. Give the gateway's address as ${origin}.`
    : message;
}

async function readError(response: Response, gatewayUrl: string): Promise<CapstanError> {
  const body = await readBodyStart(response);
  const error = parseError(body);
  const options = {
    param: error?.param,
    limit: error?.limit,
    status: response.status,
    retryAfterSeconds: Number(response.headers.get("Retry-After")) || undefined,
    requestId: response.headers.get("X-Request-Id") ?? undefined,
  };
  return error
    ? new CapstanError(error.code, explainUnknownRoute(error.message, gatewayUrl), options)
    : new ProxyError(response, body, options);
}

/** No route answers with HTML, but a sign-in page or a captive portal does, and with a 200. */
async function refuseWebPage(response: Response): Promise<void> {
  if (!response.headers.get("Content-Type")?.startsWith("text/html")) return;
  throw new Error(
    `a web page came back in place of the gateway's reply.${describeServer(response, await readBodyStart(response))} ` +
      "Check the gateway's address, and that no proxy or network sign-in is in the way.",
  );
}

/** Sends requests to one gateway. Every route is safe to repeat, so every request is retried. */
export class Transport {
  readonly url: string;
  readonly #options: ClientOptions;

  constructor(options: ClientOptions) {
    const url = options.url ?? DEFAULT_URL;
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url)) {
      throw new TypeError(`The gateway's address must be a URL such as ${DEFAULT_URL}.`);
    }
    // The key is checked here because the error that `fetch` raises for a bad header would quote it.
    const key = options.key?.trim();
    if (key && !/^[!-~]+$/.test(key))
      throw new TypeError("The key contains spaces or other stray characters.");
    this.url = url.replace(/(\/v1)?\/*$/, "");
    this.#options = { ...options, key };
  }

  /** Returns a transport to the same gateway with another credential, or with none. */
  withKey(key: string | undefined): Transport {
    return new Transport({ ...this.#options, key });
  }

  json<Reply>(request: ApiRequest): Promise<Reply> {
    return this.send(request, readJson<Reply>);
  }

  /**
   * Sends a request, with retries. `read` runs as part of each try, so a reply that breaks off is requested again.
   */
  async send<Reply>(request: ApiRequest, read: (response: Response) => Promise<Reply>): Promise<Reply> {
    const retries = request.retries ?? this.#options.retries ?? DEFAULT_RETRIES;
    for (let failures = 0; ; failures++) {
      try {
        return await this.#sendOnce(request, read);
      } catch (error) {
        const isRetryable = isTransient(error) || (request.retryProxyErrors && error instanceof ProxyError);
        if (!isRetryable || failures >= retries) throw error;
        const askedSeconds = (error instanceof CapstanError && error.retryAfterSeconds) || 0;
        if (askedSeconds > MAX_RETRY_AFTER_SECONDS && retries !== Infinity) throw error;
        const delayMs = Math.max(askedSeconds * 1000, backoffMs(failures));
        request.onRetry?.(error, delayMs);
        await sleep(delayMs, request.signal);
      }
    }
  }

  async #sendOnce<Reply>(request: ApiRequest, read: (response: Response) => Promise<Reply>): Promise<Reply> {
    const url = new URL(this.url + request.path);
    for (const [name, value] of Object.entries(request.query ?? {})) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    const headers = new Headers();
    if (this.#options.key) headers.set("Authorization", `Bearer ${this.#options.key}`);
    if (this.#options.organization) headers.set(ORGANIZATION_HEADER, this.#options.organization);
    if (this.#options.customer !== undefined)
      headers.set(CUSTOMER_HEADER, encodeURIComponent(this.#options.customer));
    if (request.idempotencyKey !== undefined) headers.set("Idempotency-Key", request.idempotencyKey);
    if (request.json !== undefined) headers.set("Content-Type", "application/json");
    const body = request.json === undefined ? request.bytes : JSON.stringify(request.json);
    const timeout = AbortSignal.timeout(Math.ceil(request.timeoutMs ?? DEFAULT_TIMEOUT_MS));
    const signal = request.signal ? AbortSignal.any([request.signal, timeout]) : timeout;

    const send = this.#options.fetch ?? fetch;
    try {
      const response = await send(url, { method: request.method, headers, body, signal });
      if (!response.ok) throw await readError(response, this.url);
      await refuseWebPage(response);
      return await read(response);
    } catch (error) {
      request.signal?.throwIfAborted();
      if (error instanceof CapstanError || isFullDisk(error)) throw error;
      throw new ConnectionError(url.origin, error, request.bytes?.size);
    }
  }
}
