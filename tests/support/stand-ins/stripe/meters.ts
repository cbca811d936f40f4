import { invalid, ok } from "./replies.ts";
import type { StripeStore } from "./store.ts";

const DAY_SECONDS = 86_400;
const MAX_AGE_SECONDS = 35 * DAY_SECONDS;
const MAX_AHEAD_SECONDS = 5 * 60;
const MAX_IDENTIFIER_CHARACTERS = 100;

/** Billing meters that add up their events, with the default keys in the payload. */
export class Meters {
  /** The `event_name` of each meter that the account has. */
  readonly names = new Set<string>();
  /** The codes of the events that were accepted and then not counted. Stripe reports those later, in events of its own. */
  readonly lateErrors: string[] = [];
  readonly #counted = [];
  readonly #receivedAt = new Map<string, number>();
  readonly #store: StripeStore;

  readonly routes = { "POST /v1/billing/meter_events": (params) => this.#record(params) };

  constructor(store: StripeStore) {
    this.#store = store;
  }

  /** Returns the quantity that a customer's invoice would show. Stripe shows a negative total as 0. */
  quantity(name: string, customer: string) {
    const own = this.#counted.filter(
      (each) => each.event_name === name && each.payload.stripe_customer_id === customer,
    );
    return Math.max(
      0,
      own.reduce((sum, { payload }) => sum + Number(payload.value), 0),
    );
  }

  #record({ event_name, payload, identifier = crypto.randomUUID(), timestamp: given, ...others }) {
    const now = Math.floor(this.#store.nowMs() / 1000);
    const timestamp = Number(given ?? now);
    if (Object.keys(others).length > 0) return invalid("parameter_unknown");
    if (!event_name || !payload) return invalid("parameter_missing");
    if (identifier.length > MAX_IDENTIFIER_CHARACTERS)
      return invalid(undefined, "The identifier is too long.");
    if (!Number.isInteger(timestamp)) return invalid("parameter_invalid_integer");
    if (timestamp < now - MAX_AGE_SECONDS) return invalid("timestamp_too_far_in_past");
    if (timestamp > now + MAX_AHEAD_SECONDS) return invalid("timestamp_in_future");
    // An identifier is only sure to be remembered for a day, and this refusal has no code.
    if (now - (this.#receivedAt.get(identifier) ?? -Infinity) < DAY_SECONDS)
      return invalid(undefined, `An event already exists with identifier ${identifier}.`);
    this.#receivedAt.set(identifier, now);

    const { livemode } = this.#store;
    const event = {
      object: "billing.meter_event",
      created: now,
      event_name,
      identifier,
      livemode,
      payload,
      timestamp,
    };
    const lateError = this.#findLateError(event);
    if (lateError) this.lateErrors.push(lateError);
    else this.#counted.push(event);
    return ok(event);
  }

  /** Some versions of Stripe's guide allow decimals and others do not, so this takes only whole numbers. */
  #findLateError({ event_name, payload }) {
    if (!this.names.has(event_name)) return "no_meter";
    if (!payload.stripe_customer_id) return "meter_event_no_customer_defined";
    if (this.#store.objects.get(payload.stripe_customer_id)?.object !== "customer")
      return "meter_event_customer_not_found";
    return /^-?\d+$/.test(payload.value) ? undefined : "meter_event_invalid_value";
  }
}
