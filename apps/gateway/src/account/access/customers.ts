import {
  CapstanError,
  type ChangedCustomer,
  type Customer,
  type CustomerChanges,
  type CustomerListQuery,
  type CustomerRequest,
  toUsd,
} from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { createOnce, type Idempotency } from "../../platform/durable/idempotency.ts";
import { newId } from "../../platform/ids.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import { isoTime } from "../../platform/time.ts";
import { readLimitStatuses } from "../limits/meter-store.ts";
import type { Scope } from "../scope.ts";
import { authenticate, customerRule } from "./authenticate.ts";
import { applyChanges, describeLostFields } from "./customer-changes.ts";
import {
  type CustomerRecord,
  deleteCustomerRow,
  findCustomer,
  findCustomerByExternalId,
  lowBalanceMicros,
  readCustomerPage,
  saveCustomer,
} from "./customer-store.ts";
import { recordDeletedCustomer } from "./deleted-customers.ts";
import { type KeyHash, revokeCustomerKeys } from "./key-store.ts";
import { EMPTY_POSITION, findWallet, presentFunds } from "./wallet-store.ts";

export function requireCustomer(scope: Scope, reference: string): CustomerRecord {
  const customer = findCustomer(scope, reference);
  if (!customer) throw new CapstanError("not_found", `There is no customer ${reference.slice(0, 200)}.`);
  return customer;
}

function presentWallet(scope: Scope, { id, prepaid }: CustomerRecord) {
  const wallet = findWallet(scope, id) ?? (prepaid ? EMPTY_POSITION : undefined);
  return wallet ? presentFunds(wallet) : { balance_usd: null, held_usd: null, available_usd: null };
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
  prepaid: customer.prepaid ?? false,
  ...presentWallet(scope, customer),
  low_balance_usd: toUsd(lowBalanceMicros(customer)),
  metadata: customer.metadata ?? {},
  created_at: isoTime(customer.createdMs),
});

const presentChange = (scope: Scope, customer: CustomerRecord, warnings: string[]): ChangedCustomer => ({
  ...presentCustomer(scope, customer),
  ...(warnings.length > 0 && { warnings }),
});

export const customerOperations = {
  /**
   * Creates a customer, or replaces its name and policy unless `merge` is set. Every other field stays unless it is
   * given, so that a routine sync does not unpause anyone or give its jobs away.
   */
  upsertCustomer(
    scope: Scope,
    caller: KeyHash,
    request: CustomerRequest,
    idempotency: Idempotency,
  ): ChangedCustomer {
    const { key } = authenticate(scope, caller);
    const existing = findCustomerByExternalId(scope, request.customer_id);
    let warnings: string[] = [];
    const id = createOnce(scope, idempotency, () => {
      const start = existing ?? {
        id: newId("cus"),
        externalId: request.customer_id,
        paused: false,
        createdMs: scope.nowMs,
      };
      const kept = existing && request.merge ? existing : { ...start, name: null, policy: {} };
      const customer = saveCustomer(scope, applyChanges(kept, request));
      warnings = describeLostFields(existing?.policy ?? {}, customer.policy);
      audit(scope, key.id, existing ? "customer.updated" : "customer.created", customer.id, request);
      return customer.id;
    });
    return presentChange(scope, requireCustomer(scope, id), warnings);
  },

  getCustomer(scope: Scope, caller: KeyHash, reference: string): Customer {
    authenticate(scope, caller);
    return presentCustomer(scope, requireCustomer(scope, reference));
  },

  listCustomers(scope: Scope, caller: KeyHash, query: CustomerListQuery): Page<Customer> {
    authenticate(scope, caller);
    return mapPage(readCustomerPage(scope, query), (customer) => presentCustomer(scope, customer));
  },

  updateCustomer(
    scope: Scope,
    caller: KeyHash,
    reference: string,
    changes: CustomerChanges,
  ): ChangedCustomer {
    const { key } = authenticate(scope, caller);
    const existing = requireCustomer(scope, reference);
    const customer = saveCustomer(scope, applyChanges(existing, changes));
    audit(scope, key.id, "customer.updated", customer.id, changes);
    return presentChange(scope, customer, describeLostFields(existing.policy, customer.policy));
  },

  /**
   * Deletes a customer, revokes its keys and returns its id.
   * Its unfinished jobs continue, and are billed under its `customer_id`. Its wallet stays.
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
