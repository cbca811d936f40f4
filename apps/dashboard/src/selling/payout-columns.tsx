import type { Payout } from "@capstan/sdk";
import { formatDateTime, formatMoney } from "../format/values.ts";
import { StatusBadge } from "../ui/badge.tsx";
import { type Column, TwoLineCell } from "../ui/table.tsx";

export const PAYOUT_COLUMNS: Column<Payout>[] = [
  {
    name: "Payout",
    cell: ({ method, scheduled, failure_reason, reference }) => (
      <TwoLineCell detail={failure_reason ?? reference}>
        {method === "manual" ? "By hand" : scheduled ? "Scheduled" : "On request"}
      </TwoLineCell>
    ),
  },
  { name: "Status", cell: ({ status }) => <StatusBadge status={status} /> },
  { name: "Time", cell: ({ created_at }) => formatDateTime(created_at) },
  {
    name: "Amount",
    kind: "number",
    cell: ({ amount_usd, reversed_usd }) => (
      <TwoLineCell detail={reversed_usd > 0 ? `${formatMoney(reversed_usd)} reversed` : null}>
        {formatMoney(amount_usd)}
      </TwoLineCell>
    ),
  },
];
