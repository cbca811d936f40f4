import { Balance } from "./balance.ts";
import { Connect } from "./connect.ts";
import { Disputes } from "./disputes.ts";
import { Meters } from "./meters.ts";
import { Payments } from "./payments.ts";
import { list, matching, nested, ok, refusal } from "./replies.ts";
import { StripeStore } from "./store.ts";

export const SECRET_KEY = "sk_test_standin";

/**
 * Stripe's API, as far as Capstan uses it, with no network. Actions return the events that Stripe would send, and a test
 * delivers them as it likes: twice, at once, backwards or never.
 */
export class StripeApi extends StripeStore {
  readonly payments = new Payments(this);
  readonly disputes = new Disputes(this);
  readonly connect = new Connect(this);
  readonly meters = new Meters(this);
  readonly balance = new Balance(this);
  webhookEndpoints = [];
  secretKey = SECRET_KEY;
  /** A restricted key may not use the paths that match this. */
  forbiddenPaths: RegExp | undefined;
  readonly #replays = new Map();
  /** A route's `:id` stands for an object that exists, which its function is given after the parameters. */
  readonly #routes = {
    ...this.payments.routes,
    ...this.disputes.routes,
    ...this.connect.routes,
    ...this.meters.routes,
    ...this.balance.routes,
    "GET /v1/events": (params) => list(matching(this.all("event"), params, "type"), params),
    "GET /v1/webhook_endpoints": (params) => list(this.webhookEndpoints, params),
  };

  /** Stripe forgets each idempotency key after a day. */
  forgetIdempotencyKeys() {
    this.#replays.clear();
  }

  /** Returns the status and body of the reply to a request, whose headers have lower-case names. */
  answer({ method, url, headers }, form: string) {
    if (headers.authorization !== `Bearer ${this.secretKey}`)
      return refusal(401, "invalid_request_error", "bad_key");
    if (this.forbiddenPaths?.test(url))
      return refusal(
        403,
        "invalid_request_error",
        "more_permissions_required",
        "The key rk_test_****ndin lacks a permission.",
      );
    const key = headers["idempotency-key"];
    const earlier = this.#replays.get(key);
    if (earlier) return earlier.form === form ? earlier.reply : refusal(400, "idempotency_error", "reused");
    const { pathname, search } = new URL(url, "http://stripe");
    const reply = this.#route(
      method,
      pathname,
      form.startsWith("{") ? JSON.parse(form) : nested(form || search),
    );
    if (key) this.#replays.set(key, { form, reply });
    return reply;
  }

  #route(method: string, path: string, params) {
    const id = path.split("/").find((part) => this.objects.has(part));
    const route = this.#routes[`${method} ${id ? path.replace(id, ":id") : path}`];
    if (route) return route(params, this.objects.get(id));
    return ok(method === "GET" ? this.at(path) : undefined);
  }
}
