import type { Dispute } from "@capstan/sdk";
import { formatDate, formatMoney, NONE, toLabel } from "../format/values.ts";
import { Badge, type Tone } from "../ui/badge.tsx";
import { type Column, TwoLineCell } from "../ui/table.tsx";

const TONES: Partial<Record<Dispute["status"], Tone>> = { open: "warn", won: "good", lost: "bad" };

const formatAmount = (usd: number): string => (usd === 0 ? NONE : formatMoney(usd));

/** The columns that both a buyer and the operator see. */
export const DISPUTE_COLUMNS: Column<Dispute>[] = [
  {
    name: "Dispute",
    cell: ({ type, reason }) => <TwoLineCell detail={reason && toLabel(reason)}>{toLabel(type)}</TwoLineCell>,
  },
  {
    name: "Status",
    cell: ({ status, released }) =>
      released && status === "open" ? (
        <Badge tone="info">Released</Badge>
      ) : (
        <Badge tone={TONES[status]}>{toLabel(status)}</Badge>
      ),
  },
  { name: "Opened", cell: ({ created_at }) => formatDate(created_at) },
  { name: "Amount", kind: "number", cell: ({ amount_usd }) => formatMoney(amount_usd) },
  { name: "Credit held", kind: "number", cell: ({ held_usd }) => formatAmount(held_usd) },
  { name: "Taken back", kind: "number", cell: ({ returned_usd }) => formatAmount(returned_usd) },
];
