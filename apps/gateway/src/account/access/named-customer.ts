import { CapstanError } from "@capstan/protocol";
import type { Scope } from "../scope.ts";
import { type CustomerRecord, findCustomer, findCustomerByExternalId } from "./customer-store.ts";

const PARAM = { param: "customer_id" };

/** Returns the customer that a request names, or throws if there is none or it is paused. */
export function requireActiveCustomer(scope: Scope, reference: string): CustomerRecord {
  // A reseller's users may choose their own `customer_id`, and must not be able to choose another customer's `id`.
  const customer = findCustomerByExternalId(scope, reference) ?? findCustomer(scope, reference);
  if (!customer) {
    const message = `There is no customer ${reference}. Create it with POST /v1/customers.`;
    throw new CapstanError("not_found", message, PARAM);
  }
  if (customer.paused) throw new CapstanError("forbidden", `Customer ${reference} is paused.`, PARAM);
  return customer;
}

/** Returns the one customer that all the references name, or null if there are none. */
export function resolveNamedCustomer(scope: Scope, references: string[]): CustomerRecord | null {
  const [first = null, ...others] = references.map((reference) => requireActiveCustomer(scope, reference));
  if (others.every(({ id }) => id === first?.id)) return first;
  throw new CapstanError("invalid_input", "This request names two different customers. Name one.", PARAM);
}

/** The refusal is the same whether or not the other customer exists, so that it tells the caller nothing. */
export function checkNamesOnlyItself({ id, externalId }: CustomerRecord, references: string[]): void {
  if (references.every((reference) => reference === id || reference === externalId)) return;
  const message = "A customer's key or token cannot act for another customer. Leave `customer_id` out.";
  throw new CapstanError("forbidden", message, PARAM);
}
