import { USAGE_FIELDS } from "@capstan/protocol";
import { type Capstan, paginate, type UsageParams, type UsageRow } from "@capstan/sdk";
import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import { ChartColumn, Download } from "lucide-react";
import type { ReactNode } from "react";
import { CustomerFilter } from "../access/customer-filter.tsx";
import { useRead } from "../api/queries.ts";
import { oneOf } from "../search.ts";
import { useKeyNames } from "../team/members.ts";
import { count, dayOf, money, percent } from "../text/format.ts";
import { Act } from "../ui/act.tsx";
import { DailyChart } from "../ui/chart.tsx";
import { Segmented, Select } from "../ui/choices.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { Empty, Loaded } from "../ui/states.tsx";
import { Table } from "../ui/table.tsx";
import { lastDays, seriesOf, sharesOf, totalOf } from "./usage.ts";

const GROUPS = { day: "Day", model: "Model", customer: "Customer", key: "Key" };
const PERIODS = { "7": "Last 7 days", "30": "Last 30 days", "90": "Last 90 days" };
const MAX_TABLE_ROWS = 100;
const REFRESH_MS = 10_000;

async function saveCsv(api: Capstan, params: UsageParams): Promise<void> {
  const href = URL.createObjectURL(await api.usageCsv(params));
  Object.assign(document.createElement("a"), {
    href,
    download: `usage-${params.from}-to-${params.to}.csv`,
  }).click();
  URL.revokeObjectURL(href);
}

function Report({
  rows,
  days,
  by,
}: {
  rows: UsageRow[];
  days: string[];
  by: keyof typeof GROUPS;
}): ReactNode {
  const keyName = useKeyNames();
  const names = { day: dayOf, model: String, customer: (id: string) => id || "Your own use", key: keyName };
  const total = totalOf(rows);
  const shares = sharesOf(rows, (row) => row[USAGE_FIELDS[by]] ?? "");
  const series =
    by === "day"
      ? seriesOf(
          sharesOf(rows, () => "Spend"),
          String,
        )
      : seriesOf(shares, names[by]);
  if (by === "day") shares.sort((a, b) => b.id.localeCompare(a.id));
  return (
    <>
      <Stats
        stats={[
          ["Spend", money(total.costUsd)],
          ["Generations", count(total.generations)],
          ["Completed", percent(total.generations > 0 ? total.completed / total.generations : null)],
        ]}
      />
      <Card title="Spend a day" lead="Days are in UTC.">
        <DailyChart title="Spend a day" days={days} series={series} />
      </Card>
      <Card
        title={`By ${by}`}
        lead={shares.length > MAX_TABLE_ROWS && `The largest ${MAX_TABLE_ROWS}. The CSV has them all.`}
      >
        <Table
          rows={shares.slice(0, MAX_TABLE_ROWS)}
          columns={[
            { name: GROUPS[by], cell: ({ id }) => names[by](id) },
            { name: "Generations", kind: "number", cell: ({ generations }) => count(generations) },
            { name: "Completed", kind: "number", cell: ({ completed }) => count(completed) },
            { name: "Spend", kind: "number", cell: ({ costUsd }) => money(costUsd) },
          ]}
        />
      </Card>
    </>
  );
}

export function UsagePage(): ReactNode {
  const search = useSearch({ from: "/console/usage" });
  const navigate = useNavigate({ from: "/usage" });
  const show = (changes: typeof search) => navigate({ search: { ...search, ...changes }, replace: true });
  const [by, period] = [oneOf(GROUPS, search.by) ?? "model", oneOf(PERIODS, search.days) ?? "30"];
  const days = lastDays(Number(period), Date.now());
  const params: UsageParams = {
    from: days[0],
    to: days.at(-1),
    group_by: ["day", by],
    customer: search.customer,
  };
  const usage = useRead(
    ["usage", params],
    (api) => Array.fromAsync(paginate((page) => api.usage({ ...params, ...page }))),
    { refetchInterval: REFRESH_MS },
  );
  return (
    <Page
      title="Usage"
      actions={
        <Act run={(api) => saveCsv(api, params)}>
          <Download size={16} /> Export CSV
        </Act>
      }
    >
      <div className="toolbar">
        <Segmented label="Group by" options={GROUPS} value={by} onChange={(chosen) => show({ by: chosen })} />
        <Select
          label="Period"
          options={PERIODS}
          value={period}
          onChange={(chosen) => show({ days: chosen })}
        />
        <CustomerFilter value={search.customer} onChange={(customer) => show({ customer })} />
      </div>
      <Loaded query={usage}>
        {(rows) =>
          rows.length > 0 ? (
            <Report {...{ rows, days, by }} />
          ) : (
            <Empty
              icon={ChartColumn}
              title="No usage in this period"
              action={
                <Link to="/" className="button">
                  Choose a model
                </Link>
              }
            >
              A job is counted here a moment after it ends.
            </Empty>
          )
        }
      </Loaded>
    </Page>
  );
}
