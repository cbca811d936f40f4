import { formatPrice, formatUsd } from "@capstan/protocol";
import type { Customer, LimitStatus, Pricing, WalletEntry } from "@capstan/sdk";
import { printFacts, printTable } from "../terminal/print.ts";

export function describePricing({ markup_percent, models = {} }: Pricing): string {
  const prices = Object.entries(models).map(([model, usd]) => `${model} ${formatPrice(usd)}`);
  return [...(markup_percent === undefined ? [] : [`list price + ${markup_percent}%`]), ...prices].join("; ");
}

const describeLimit = ({ metric, window, model, used, max }: LimitStatus): string =>
  `${used} of ${max} ${metric}${window ? ` (${window})` : ""}${model ? ` on ${model}` : ""}`;

const toJson = (value: object): string | null =>
  Object.keys(value).length > 0 ? JSON.stringify(value) : null;

export function printCustomer(customer: Customer): void {
  const { balance_usd, held_usd, prepaid, pricing, limits } = customer;
  const { limits: _, ...policy } = customer.policy;
  printFacts({
    Customer: customer.customer_id,
    Id: customer.id,
    Name: customer.name,
    Status: customer.paused ? "paused" : "active",
    Prices: pricing ? describePricing(pricing) : "the organization's",
    Prepaid: prepaid ? `yes, and low below ${formatUsd(customer.low_balance_usd)}` : "no",
    Balance: balance_usd === null ? null : formatUsd(balance_usd),
    Held: held_usd ? formatUsd(held_usd) : null,
    Limits: limits.map(describeLimit).join("; ") || "none",
    Policy: toJson(policy),
    Metadata: toJson(customer.metadata),
  });
}

export const printCustomers = (customers: Customer[]): void =>
  printTable(
    customers,
    {
      CUSTOMER: ({ customer_id }) => customer_id,
      ID: ({ id }) => id,
      NAME: ({ name }) => name,
      STATUS: ({ paused }) => (paused ? "paused" : "active"),
      BALANCE: ({ balance_usd }) => (balance_usd === null ? null : formatUsd(balance_usd)),
      PRICES: ({ pricing }) => pricing && describePricing(pricing),
    },
    "There are no customers. Make one with `capstan customers create`.",
  );

export const printEntries = (entries: WalletEntry[]): void =>
  printTable(
    entries,
    {
      TIME: ({ created_at }) => created_at.slice(0, 19),
      ENTRY: ({ type }) => type,
      AMOUNT: ({ amount_usd }) => formatUsd(amount_usd),
      BALANCE: ({ balance_usd }) => formatUsd(balance_usd),
      FOR: ({ generation_id, reason }) => generation_id ?? reason,
    },
    "This wallet has no entries. Add funds with `capstan customers credit`.",
  );
