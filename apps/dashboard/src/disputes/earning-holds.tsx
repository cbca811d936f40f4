import type { EarningHold } from "@capstan/sdk";
import type { ReactNode } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { usePagedQuery } from "../api/queries.ts";
import { formatDate, formatMoney } from "../format/values.ts";
import { Card } from "../ui/page.tsx";
import { PagedTable, TwoLineCell } from "../ui/table.tsx";

const REASONS: Record<EarningHold["reason"], string> = {
  report: "The buyer reported the output",
  dispute: "The buyer's payment is disputed",
  fraud_warning: "The buyer's payment may be fraudulent",
};

/** Renders nothing while no earning is held. */
export function EarningHolds(): ReactNode {
  const holds = usePagedQuery(["earning holds"], (api, page) => api.selling.listHolds(page), {
    everyMs: LIVE_REFRESH_MS,
  });
  if (!holds.data?.length) return null;
  return (
    <Card title="Held earnings" lead="They stay pending until the matter is settled, or the date has passed.">
      <PagedTable
        pages={holds}
        columns={[
          {
            name: "Reason",
            cell: ({ reason, generation_id }) => (
              <TwoLineCell detail={<code>{generation_id}</code>}>{REASONS[reason]}</TwoLineCell>
            ),
          },
          { name: "Held until", cell: ({ held_until }) => formatDate(held_until) },
          { name: "Amount", kind: "number", cell: ({ amount_usd }) => formatMoney(amount_usd) },
        ]}
      />
    </Card>
  );
}
