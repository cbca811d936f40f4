import { formatUsd } from "@capstan/protocol";
import type { Capstan, Report } from "@capstan/sdk";
import { useNavigate, useSearch } from "@tanstack/react-router";
import { Flag } from "lucide-react";
import type { ReactNode } from "react";
import { LIVE_MS } from "../api/cache.ts";
import { usePages, useRead } from "../api/queries.ts";
import { Outcome, promptOf } from "../generations/outcome.tsx";
import { oneOf } from "../search.ts";
import { momentOf, NONE, words } from "../text/format.ts";
import { Segmented } from "../ui/choices.tsx";
import { Ask } from "../ui/dialog.tsx";
import { Check, Dropdown, Input } from "../ui/fields.tsx";
import type { Typed } from "../ui/form.tsx";
import { Card, Facts, Page } from "../ui/page.tsx";
import { Empty, Loaded } from "../ui/states.tsx";
import { Named, PagedTable } from "../ui/table.tsx";

const STATUSES = { open: "Open", refunded: "Refunded", dismissed: "Dismissed" };
const DECISIONS = { refund: "Refund the buyer", dismiss: "Dismiss the report" };

/** Read once, since each look is written to the buyer's audit log. */
function Evidence({ report: { generation_id: id, comment, provider } }: { report: Report }): ReactNode {
  return (
    <Loaded
      query={useRead(["evidence", id], (api) => api.operator.getGeneration(id), { staleTime: "static" })}
    >
      {(generation) => (
        <>
          <Outcome generation={generation} />
          <Facts
            facts={[
              ["Prompt", promptOf(generation)],
              ["Comment", comment],
              ["Provider", <code key="id">{provider}</code>],
            ]}
          />
        </>
      )}
    </Loaded>
  );
}

function Review({ report }: { report: Report }): ReactNode {
  async function decide(api: Capstan, typed: Typed): Promise<void> {
    const resolution = typed.optional("resolution");
    if (typed.checked("erase"))
      await api.operator.takeDown(report.generation_id, { reason: resolution ?? "Reported" });
    await api.operator.resolveReport(report.id, oneOf(DECISIONS, typed.text("decision")) ?? "dismiss", {
      resolution,
    });
  }
  return (
    <Ask
      label="Review"
      look="small"
      title="Review this report"
      lead="A refund takes the earning back from the provider."
      wide
      submit="Resolve"
      run={decide}
    >
      <Evidence report={report} />
      <div className="fields two">
        <Dropdown label="Decision" name="decision" options={DECISIONS} />
        <Input label="Answer to the buyer" name="resolution" maxLength={200} />
        <Check name="erase" label="Take the generation down" hint="Its prompt and media are erased." />
      </div>
    </Ask>
  );
}

export function ReportsPage(): ReactNode {
  const status = oneOf(STATUSES, useSearch({ from: "/console/operator/reports" }).status) ?? "open";
  const navigate = useNavigate({ from: "/operator/reports" });
  return (
    <Page
      title="Reports"
      lead="Outputs that buyers say are bad."
      actions={
        <Segmented
          label="Status"
          options={STATUSES}
          value={status}
          onChange={(chosen) => navigate({ search: { status: chosen } })}
        />
      }
    >
      <Card>
        <PagedTable
          pages={usePages(["reports", status], (api, page) => api.operator.listReports({ ...page, status }), {
            everyMs: LIVE_MS,
          })}
          empty={
            <Empty icon={Flag} title={`No ${status} reports`}>
              A buyer reports an output from its page, or through the API.
            </Empty>
          }
          columns={[
            {
              name: "Reason",
              cell: ({ reason, comment }) => <Named detail={comment}>{words(reason)}</Named>,
            },
            { name: "Model", cell: ({ model }) => model },
            { name: "Cost", kind: "number", cell: ({ cost_usd }) => formatUsd(cost_usd) },
            { name: "Time", kind: "number", cell: ({ created_at }) => momentOf(created_at) },
            status === "open"
              ? { name: "Actions", kind: "actions", cell: (report) => <Review report={report} /> }
              : { name: "Answer", cell: ({ resolution }) => resolution ?? NONE },
          ]}
        />
      </Card>
    </Page>
  );
}
