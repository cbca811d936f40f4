import { CapstanError, CUSTOMER_HEADER, CustomerId } from "@capstan/protocol";
import { nameCustomer } from "../../account/access/credential.ts";
import type { KeyHash } from "../../account/access/key-store.ts";

/** Returns the caller as it acts for the customer that its request names. The `Account` checks that it may. */
export const forCustomer = <Caller extends { key: KeyHash }>(
  caller: Caller,
  reference: string | undefined,
): Caller => (reference === undefined ? caller : { ...caller, key: nameCustomer(caller.key, reference) });

function decode(value: string): string | undefined {
  try {
    return decodeURIComponent(value);
  } catch {
    return undefined;
  }
}

/** An empty header is refused, because ignoring it would run a customer's job with none of its limits. */
export function readCustomerHeader({ headers }: Request): string | undefined {
  const value = headers.get(CUSTOMER_HEADER);
  if (value === null) return undefined;
  const reference = CustomerId.safeParse(decode(value)).data;
  if (reference !== undefined) return reference;
  const message = `${CUSTOMER_HEADER} must be a customer's \`customer_id\`, percent-encoded.`;
  throw new CapstanError("invalid_input", message, { param: CUSTOMER_HEADER });
}
