import { Book } from "@capstan/protocol";

export type Balances = Record<Book, number>;

export type Side = "buying" | "selling";

export interface BookClass {
  /** The half of a statement that lists the entries into and out of this book. */
  side: Side;
  /** Whether the book is part of that half's balance, which is what the operator owes the organization. */
  isOwed: boolean;
  /** The amount of a reconciliation that it is added to. `credits` and `top_ups` together equal all the others. */
  total:
    | "credits"
    | "top_ups"
    | "available"
    | "held"
    | "earnings"
    | "fees"
    | "returned"
    | "payouts"
    | "transfers_in_flight"
    | "in_flight";
}

/** Says how statements and reconciliation treat each book. An entry is treated as its two books are. */
export const BOOK_CLASSES: Record<Book, BookClass> = {
  funding: { side: "buying", isOwed: false, total: "credits" },
  invoiced: { side: "buying", isOwed: false, total: "credits" },
  bad_debt: { side: "buying", isOwed: false, total: "credits" },
  payments: { side: "buying", isOwed: false, total: "top_ups" },
  tax: { side: "buying", isOwed: false, total: "top_ups" },
  returned: { side: "buying", isOwed: false, total: "returned" },
  available: { side: "buying", isOwed: true, total: "available" },
  held: { side: "buying", isOwed: true, total: "held" },
  spent: { side: "buying", isOwed: false, total: "in_flight" },
  refunds: { side: "buying", isOwed: false, total: "in_flight" },
  sales: { side: "selling", isOwed: false, total: "in_flight" },
  reversals: { side: "selling", isOwed: false, total: "in_flight" },
  fees: { side: "selling", isOwed: false, total: "fees" },
  earnings_bad_debt: { side: "selling", isOwed: false, total: "credits" },
  earnings_pending: { side: "selling", isOwed: true, total: "earnings" },
  earnings_available: { side: "selling", isOwed: true, total: "earnings" },
  transfers: { side: "selling", isOwed: false, total: "transfers_in_flight" },
  paid_out: { side: "selling", isOwed: false, total: "payouts" },
  paid_by_hand: { side: "selling", isOwed: false, total: "payouts" },
};

/** Adds up the books of some class. An `Account` of an earlier release leaves out the books that it lacks. */
export const sumBooks = (balances: Partial<Balances>, isWanted: (each: BookClass) => boolean): number =>
  Book.options.reduce((sum, book) => sum + (isWanted(BOOK_CLASSES[book]) ? (balances[book] ?? 0) : 0), 0);

/** Returns an organization's credit, or its earnings. A negative balance is a debt. */
export const sideBalance = (balances: Partial<Balances>, wanted: Side): number =>
  sumBooks(balances, ({ side, isOwed }) => side === wanted && isOwed);

/** Returns the debt that has been written off and not recovered, as a buyer and as a provider together. */
export const writtenOffMicros = ({ bad_debt = 0, earnings_bad_debt = 0 }: Partial<Balances>): number =>
  0 - bad_debt - earnings_bad_debt;
