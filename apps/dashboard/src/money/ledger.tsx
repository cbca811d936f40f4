import { type Book, type EntryType, formatUsd, type LedgerQuery } from "@capstan/protocol";
import { Link } from "@tanstack/react-router";
import { ReceiptText } from "lucide-react";
import type { ReactNode } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { usePagedQuery } from "../api/queries.ts";
import { formatDateTime, NONE, toLabel } from "../format/values.ts";
import { Card } from "../ui/page.tsx";
import { Empty } from "../ui/states.tsx";
import { PagedTable } from "../ui/table.tsx";

const OWN_BOOKS: Book[] = ["available", "held", "earnings_pending", "earnings_available"];
const PURCHASES: EntryType[] = ["hold", "release", "charge", "refund"];

export type LedgerFilter = Pick<LedgerQuery, "from" | "to" | "type">;

export function Change({ usd }: { usd: number }): ReactNode {
  return usd > 0 ? <span className="positive">+{formatUsd(usd)}</span> : `−${formatUsd(-usd)}`;
}

const STATEMENTS_LINK = (
  <Link to="/statements" className="button small">
    Statements and CSV
  </Link>
);

export function Ledger({
  filter,
  actions = STATEMENTS_LINK,
}: {
  filter?: LedgerFilter;
  actions?: ReactNode;
}): ReactNode {
  const pages = usePagedQuery(["ledger", filter], (api, page) => api.ledger({ ...filter, ...page }), {
    everyMs: filter ? undefined : LIVE_REFRESH_MS,
  });
  return (
    <Card title="Ledger" lead="An amount without a sign left your total unchanged." actions={actions}>
      <PagedTable
        pages={pages}
        empty={
          <Empty icon={ReceiptText} title="No entries yet">
            Every top-up, charge and earning is recorded here.
          </Empty>
        }
        columns={[
          { name: "Entry", cell: ({ type }) => <span className="strong">{toLabel(type)}</span> },
          {
            name: "For",
            cell: ({ type, generation_id: id, reason }) =>
              id && PURCHASES.includes(type) ? (
                <Link to="/generations/$id" params={{ id }}>
                  <code>{id}</code>
                </Link>
              ) : (
                (reason ?? (id ? <code>{id}</code> : NONE))
              ),
          },
          {
            name: "Time",
            cell: ({ created_at }) => <span className="nowrap">{formatDateTime(created_at)}</span>,
          },
          {
            name: "Amount",
            kind: "number",
            cell({ from, to, amount_usd }) {
              if (OWN_BOOKS.includes(from) === OWN_BOOKS.includes(to))
                return <span className="muted">{formatUsd(amount_usd)}</span>;
              return <Change usd={OWN_BOOKS.includes(to) ? amount_usd : -amount_usd} />;
            },
          },
        ]}
      />
    </Card>
  );
}
