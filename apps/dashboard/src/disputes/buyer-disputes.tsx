import type { ReactNode } from "react";
import { usePagedQuery } from "../api/queries.ts";
import { Card } from "../ui/page.tsx";
import { PagedTable } from "../ui/table.tsx";
import { DISPUTE_COLUMNS } from "./columns.tsx";

/** Renders nothing for an organization that has never had a dispute. */
export function BuyerDisputes(): ReactNode {
  const disputes = usePagedQuery(["disputes"], (api, page) => api.billing.listDisputes(page));
  if (!disputes.data?.length) return null;
  return (
    <Card title="Disputes" lead="Top-ups that a bank has questioned. The rest of your credit can be spent.">
      <PagedTable pages={disputes} columns={DISPUTE_COLUMNS} />
    </Card>
  );
}
