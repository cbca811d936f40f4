/** This header names the customer that one of the organization's own keys acts for. Its value is percent-encoded. */
export const CUSTOMER_HEADER = "Capstan-Customer";
