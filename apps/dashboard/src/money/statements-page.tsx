import { formatUsd, type StatementSide } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import { Download } from "lucide-react";
import type { ReactNode } from "react";
import { useApiQuery } from "../api/queries.ts";
import { saveFile } from "../format/save-file.ts";
import { formatCount, formatMonth, NONE, toLabel } from "../format/values.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { Select, toOptions } from "../ui/choices.tsx";
import { Card, Facts, Page } from "../ui/page.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { Table } from "../ui/table.tsx";
import { Change, Ledger, type LedgerFilter } from "./ledger.tsx";

const LISTED_MONTHS = 36;

const listMonths = (now: Date): string[] =>
  Array.from({ length: LISTED_MONTHS }, (_, ago) =>
    new Date(Date.UTC(now.getUTCFullYear(), now.getUTCMonth() - ago)).toISOString().slice(0, 7),
  );

function daysOf(month: string): LedgerFilter {
  const start = new Date(month);
  const end = new Date(Date.UTC(start.getUTCFullYear(), start.getUTCMonth() + 1, 0));
  return { from: `${month}-01`, to: end.toISOString().slice(0, 10) };
}

async function saveCsv(api: Capstan, month: string): Promise<void> {
  saveFile(await api.ledgerCsv(daysOf(month)), `ledger-${month}.csv`);
}

function Side({ title, lead, side }: { title: string; lead: string; side: StatementSide }): ReactNode {
  return (
    <Card title={title} lead={lead}>
      <Facts
        className="stats"
        facts={[
          ["Opening balance", formatUsd(side.opening_usd)],
          ["Closing balance", formatUsd(side.closing_usd)],
        ]}
      />
      <Table
        rows={side.lines}
        empty={<p className="muted">Nothing changed in this month.</p>}
        columns={[
          { name: "Entry", cell: ({ type }) => <span className="strong">{toLabel(type)}</span> },
          { name: "Count", kind: "number", cell: ({ entries }) => formatCount(entries) },
          { name: "Total", kind: "number", cell: ({ amount_usd }) => formatUsd(amount_usd) },
          {
            name: "Change",
            kind: "number",
            cell: ({ change_usd }) => (change_usd === 0 ? NONE : <Change usd={change_usd} />),
          },
        ]}
      />
    </Card>
  );
}

export function StatementsPage(): ReactNode {
  const search = useSearch({ from: "/console/statements" });
  const navigate = useNavigate({ from: "/statements" });
  const months = listMonths(new Date());
  const month = /^2\d{3}-(0[1-9]|1[0-2])$/.test(search.month ?? "")
    ? String(search.month)
    : String(months[0]);
  const query = useApiQuery(["statement", month], (api) => api.statement(month));
  const types = [query.data?.buying, query.data?.selling]
    .flatMap((side) => side?.lines ?? [])
    .map(({ type }) => type);
  const type = types.find((each) => each === search.type);
  return (
    <Page
      title="Statements"
      lead="Months are in UTC."
      back={<Link to="/billing">Billing</Link>}
      actions={
        <>
          <Select
            label="Month"
            options={toOptions([...months, month], formatMonth)}
            value={month}
            onChange={(chosen) => navigate({ search: { month: chosen } })}
          />
          <ActionButton run={(api) => saveCsv(api, month)}>
            <Download size={16} /> Export CSV
          </ActionButton>
        </>
      }
    >
      <Loaded query={query}>
        {({ final, buying, selling }) => (
          <>
            {!final && <Notice>This month has not ended, so its figures will change.</Notice>}
            <div className="two-columns">
              <Side title="Buying" lead="Your credit, including what is held for jobs." side={buying} />
              <Side title="Selling" lead="Your earnings that have not been paid out." side={selling} />
            </div>
            <Ledger
              filter={{ ...daysOf(month), type }}
              actions={
                <Select<string>
                  label="Type of entry"
                  options={{ "": "All entries", ...toOptions(types, toLabel) }}
                  value={type ?? ""}
                  onChange={(chosen) => navigate({ search: { month, type: chosen } })}
                />
              }
            />
          </>
        )}
      </Loaded>
    </Page>
  );
}
