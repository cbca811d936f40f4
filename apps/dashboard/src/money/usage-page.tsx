import { USAGE_FIELDS } from "@capstan/protocol";
import { type Capstan, paginate, type UsageParams, type UsageRow } from "@capstan/sdk";
import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import { ChartColumn, Download } from "lucide-react";
import type { ReactNode } from "react";
import { CustomerFilter } from "../access/customer-filter.tsx";
import { useKeyNames } from "../api/organization.ts";
import { useApiQuery } from "../api/queries.ts";
import { saveFile } from "../format/save-file.ts";
import { parseChoice } from "../format/search-params.ts";
import { formatCount, formatDay, formatMoney, formatMonth, formatPercent } from "../format/values.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { DailyChart } from "../ui/chart.tsx";
import { Segmented, Select } from "../ui/choices.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { Empty, Loaded } from "../ui/states.tsx";
import { Table } from "../ui/table.tsx";
import { groupUsage, lastDays, sumUsage, toChartSeries, type UsageTotal } from "./usage.ts";

const GROUPS = { day: "Day", month: "Month", model: "Model", customer: "Customer", key: "Key" };
const PERIODS = { "7": "Last 7 days", "30": "Last 30 days", "90": "Last 90 days", "365": "Last 365 days" };
const MAX_TABLE_ROWS = 100;
const REFRESH_MS = 10_000;

const MARGIN_COLUMNS = [
  { name: "Charged", kind: "number", cell: ({ chargedUsd }: UsageTotal) => formatMoney(chargedUsd) },
  { name: "Margin", kind: "number", cell: ({ marginUsd }: UsageTotal) => formatMoney(marginUsd) },
] as const;

async function saveCsv(api: Capstan, params: UsageParams): Promise<void> {
  saveFile(await api.usageCsv(params), `usage-${params.from}-to-${params.to}.csv`);
}

function UsageReport({
  rows,
  days,
  by,
}: {
  rows: UsageRow[];
  days: string[];
  by: keyof typeof GROUPS;
}): ReactNode {
  const keyName = useKeyNames();
  const names = {
    day: formatDay,
    month: formatMonth,
    model: String,
    customer: (id: string) => id || "Your own use",
    key: keyName,
  };
  const total = sumUsage(rows);
  const groups = groupUsage(rows, (row) => row[USAGE_FIELDS[by]] ?? "");
  const isByTime = by === "day" || by === "month";
  const hasMargin = rows.some((row) => row.margin_usd);
  const series = isByTime
    ? toChartSeries(
        groupUsage(rows, () => "Spend"),
        String,
      )
    : toChartSeries(groups, names[by]);
  if (isByTime) groups.sort((a, b) => b.id.localeCompare(a.id));
  return (
    <>
      <Stats
        stats={[
          ["Spend", formatMoney(total.costUsd)],
          ["Charged to customers", hasMargin && formatMoney(total.chargedUsd)],
          ["Margin", hasMargin && formatMoney(total.marginUsd)],
          ["Generations", formatCount(total.generations)],
          ["Completed", formatPercent(total.generations > 0 ? total.completed / total.generations : null)],
        ]}
      />
      <Card title="Spend a day" lead="Days are in UTC.">
        <DailyChart title="Spend a day" days={days} series={series} />
      </Card>
      <Card
        title={`By ${by}`}
        lead={groups.length > MAX_TABLE_ROWS && `The largest ${MAX_TABLE_ROWS}. The CSV has them all.`}
      >
        <Table
          rows={groups.slice(0, MAX_TABLE_ROWS)}
          columns={[
            { name: GROUPS[by], cell: ({ id }) => names[by](id) },
            { name: "Generations", kind: "number", cell: ({ generations }) => formatCount(generations) },
            { name: "Completed", kind: "number", cell: ({ completed }) => formatCount(completed) },
            { name: "Spend", kind: "number", cell: ({ costUsd }) => formatMoney(costUsd) },
            ...(hasMargin ? MARGIN_COLUMNS : []),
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
  const by = parseChoice(GROUPS, search.by) ?? "model";
  const period = parseChoice(PERIODS, search.days) ?? (by === "month" ? "365" : "30");
  const days = lastDays(Number(period), Date.now());
  const params: UsageParams = {
    from: days[0],
    to: days.at(-1),
    group_by: ["day", by],
    customer: search.customer,
  };
  const usage = useApiQuery(
    ["usage", params],
    (api) => Array.fromAsync(paginate((page) => api.usage({ ...params, ...page }))),
    { refetchInterval: REFRESH_MS },
  );
  return (
    <Page
      title="Usage"
      actions={
        <ActionButton run={(api) => saveCsv(api, params)}>
          <Download size={16} /> Export CSV
        </ActionButton>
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
            <UsageReport {...{ rows, days, by }} />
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
