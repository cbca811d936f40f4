// A wallet holds a prepaid customer's funds. They are owed by the reseller and not by the operator, so they are in none
// of the ledger's books. A wallet is keyed by the customer's `id`, and outlasts the customer.
import { toUsd, type Wallet } from "@capstan/protocol";
import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import type { Scope } from "../scope.ts";

/** Where a wallet stands after its entry `seq`. Each wallet numbers its own entries from 1. */
export interface Position {
  seq: number;
  availableMicros: number;
  heldMicros: number;
}

export const EMPTY_POSITION: Position = { seq: 0, availableMicros: 0, heldMicros: 0 };

export const POSITION_KEYS = ["seq", "availableMicros", "heldMicros"] as const;
export const POSITION_COLUMNS = {
  customer: textColumn,
  seq: numberColumn,
  availableMicros: numberColumn,
  heldMicros: numberColumn,
};
const walletTable = new Table("wallets", POSITION_COLUMNS);

export const balanceMicros = ({ availableMicros, heldMicros }: Position): number =>
  availableMicros + heldMicros;

/** Returns undefined if the customer has never been credited. */
export const findWallet = ({ db }: Scope, customer: string): Position | undefined =>
  walletTable.first(db, POSITION_KEYS, "WHERE customer = ?", customer);

export const readWallet = (scope: Scope, customer: string): Position =>
  findWallet(scope, customer) ?? EMPTY_POSITION;

/** Only `postWalletEntry` calls this, so that every change has its entry. */
export const saveWallet = ({ db }: Scope, customer: string, position: Position): void =>
  walletTable.replace(db, { customer, ...position });

export const findNextWallet = ({ db }: Scope, afterCustomer: string): string | undefined =>
  walletTable.first(db, ["customer"], "WHERE customer > ? ORDER BY customer LIMIT 1", afterCustomer)
    ?.customer;

export const presentFunds = (position: Position): Omit<Wallet, "object"> => ({
  balance_usd: toUsd(balanceMicros(position)),
  held_usd: toUsd(position.heldMicros),
  available_usd: toUsd(position.availableMicros),
});
