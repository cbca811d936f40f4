import {
  CapstanError,
  type Customer,
  type CustomerChanges,
  type CustomerListQuery,
  type CustomerRequest,
} from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { createOnce, type Idempotency } from "../../platform/durable/idempotency.ts";
import { newId } from "../../platform/ids.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import { isoTime } from "../../platform/time.ts";
import { readLimitStatuses } from "../limits/meter-store.ts";
import { normalizePricing } from "../limits/pricing.ts";
import type { Scope } from "../scope.ts";
import { authenticate, customerRule } from "./authenticate.ts";
import {
  type CustomerRecord,
  deleteCustomerRow,
  findCustomer,
  findCustomerByExternalId,
  readCustomerPage,
  saveCustomer,
} from "./customer-store.ts";
import { recordDeletedCustomer } from "./deleted-customers.ts";
import { type KeyHash, revokeCustomerKeys } from "./key-store.ts";

export function requireCustomer(scope: Scope, reference: string): CustomerRecord {
  const customer = findCustomer(scope, reference);
  if (!customer) throw new CapstanError("not_found", `There is no customer ${reference.slice(0, 200)}.`);
  return customer;
}

const presentCustomer = (scope: Scope, customer: CustomerRecord): Customer => ({
  id: customer.id,
  object: "customer",
  customer_id: customer.externalId,
  name: customer.name,
  paused: customer.paused,
  policy: customer.policy,
  pricing: customer.pricing ?? null,
  limits: readLimitStatuses(scope, [customerRule(customer)]),
  created_at: isoTime(customer.createdMs),
});

export const customerOperations = {
  /**
   * Creates a customer, or replaces its name and policy.
   * A paused customer stays paused unless `paused` is given, so that a routine sync does not unpause anyone.
   */
  upsertCustomer(
    scope: Scope,
    caller: KeyHash,
    request: CustomerRequest,
    idempotency: Idempotency,
  ): Customer {
    const { key } = authenticate(scope, caller);
    const id = createOnce(scope, idempotency, () => {
      const existing = findCustomerByExternalId(scope, request.customer_id);
      const customer = saveCustomer(scope, {
        id: existing?.id ?? newId("cus"),
        externalId: request.customer_id,
        name: request.name ?? null,
        policy: request.policy ?? {},
        pricing: request.pricing === undefined ? existing?.pricing : normalizePricing(request.pricing),
        paused: request.paused ?? existing?.paused ?? false,
        createdMs: existing?.createdMs ?? scope.nowMs,
      });
      audit(scope, key.id, existing ? "customer.updated" : "customer.created", customer.id, request);
      return customer.id;
    });
    return presentCustomer(scope, requireCustomer(scope, id));
  },

  getCustomer(scope: Scope, caller: KeyHash, reference: string): Customer {
    authenticate(scope, caller);
    return presentCustomer(scope, requireCustomer(scope, reference));
  },

  listCustomers(scope: Scope, caller: KeyHash, query: CustomerListQuery): Page<Customer> {
    authenticate(scope, caller);
    return mapPage(readCustomerPage(scope, query), (customer) => presentCustomer(scope, customer));
  },

  updateCustomer(scope: Scope, caller: KeyHash, reference: string, changes: CustomerChanges): Customer {
    const { key } = authenticate(scope, caller);
    const prices = changes.pricing && { pricing: normalizePricing(changes.pricing) };
    const customer = saveCustomer(scope, { ...requireCustomer(scope, reference), ...changes, ...prices });
    audit(scope, key.id, "customer.updated", customer.id, changes);
    return presentCustomer(scope, customer);
  },

  /**
   * Deletes a customer, revokes its keys and returns its id.
   * Its unfinished jobs continue, and are billed under its `customer_id`.
   */
  deleteCustomer(scope: Scope, caller: KeyHash, reference: string): string {
    const { key } = authenticate(scope, caller);
    const { id, externalId } = requireCustomer(scope, reference);
    revokeCustomerKeys(scope, id);
    deleteCustomerRow(scope, id);
    recordDeletedCustomer(scope, { id, externalId });
    audit(scope, key.id, "customer.deleted", id, { customer_id: externalId });
    return id;
  },
};
