import { formatUsd } from "@capstan/protocol";
import type { Generation } from "@capstan/sdk";
import { Link, useParams } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useProviders } from "../api/market.ts";
import { formatDateTime, formatDuration, NONE, toLabel } from "../format/values.ts";
import { INSPECTION_COLUMNS } from "../inspections/findings.tsx";
import { KINDS } from "../kinds/index.ts";
import { ModelLink } from "../market/model-summary.tsx";
import { StatusBadge } from "../ui/badge.tsx";
import { Card, type Fact, Facts, Page } from "../ui/page.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { Table } from "../ui/table.tsx";
import { GenerationActions } from "./actions.tsx";
import { Outcome } from "./outcome.tsx";
import { useGeneration } from "./use-generation.ts";

const formatElapsed = (start: string | null, end: string | null): string | null =>
  start && end && formatDuration((Date.parse(end) - Date.parse(start)) / 1000);

function toInputFact([name, value]: [string, unknown]): Fact {
  if (typeof value === "boolean") return [toLabel(name), value ? "Yes" : "No"];
  if (typeof value === "object") return [toLabel(name), <code key={name}>{JSON.stringify(value)}</code>];
  return [
    toLabel(name),
    String(value).startsWith(`${location.origin}/media/`) ? (
      <a key={name} href={String(value)}>
        Open
      </a>
    ) : (
      String(value)
    ),
  ];
}

function Attempts({ generation: { attempts } }: { generation: Generation }): ReactNode {
  const providers = useProviders().data;
  return (
    <Card title="Attempts">
      <Table
        rows={attempts}
        empty={<p className="muted">No provider has started it.</p>}
        columns={[
          {
            name: "Provider",
            cell: ({ provider }) => providers?.find(({ id }) => id === provider)?.name ?? provider ?? NONE,
          },
          { name: "Model", cell: ({ model }) => model },
          { name: "Outcome", cell: ({ outcome }) => <StatusBadge status={outcome} /> },
          { name: "Message", cell: ({ message }) => message ?? NONE },
        ]}
      />
    </Card>
  );
}

function Details({ generation }: { generation: Generation }): ReactNode {
  const { kind, status, model, mode, usage, report, metadata, created_at, started_at, completed_at } =
    generation;
  const isRefundedByInspection = generation.inspections.some(({ action }) => action === "refunded");
  return (
    <>
      {report && (
        <Notice>
          {isRefundedByInspection ? "It was refunded." : `Your report is ${report.status}.`}{" "}
          {report.resolution}
        </Notice>
      )}
      <div className="with-sidebar">
        <div className="stack">
          <Outcome generation={generation} />
        </div>
        <Card title="Details">
          <Facts
            facts={[
              ["Status", <StatusBadge key="status" status={status} />],
              ["Model", <ModelLink key="model" id={model} />],
              ["Mode", toLabel(mode)],
              usage ? ["Cost", formatUsd(usage.cost_usd)] : ["Held", formatUsd(generation.max_cost_usd)],
              [
                "Charged to customer",
                usage?.customer_cost_usd !== undefined && formatUsd(usage.customer_cost_usd),
              ],
              ...KINDS[kind].listOutputFacts(generation),
              ["Inspected", status === "completed" && generation.inspections.length === 0 && "No"],
              ["Customer", generation.customer_id],
              ["Created", formatDateTime(created_at)],
              ["Waited", formatElapsed(created_at, started_at)],
              ["Ran", formatElapsed(started_at, completed_at)],
              [
                "Expires",
                generation.keep
                  ? "Never: it is kept"
                  : generation.expires_at && formatDateTime(generation.expires_at),
              ],
            ]}
          />
        </Card>
      </div>
      <Card title="Input">
        <Facts
          facts={Object.entries({
            ...generation.input,
            ...(Object.keys(metadata).length > 0 && { metadata }),
          }).map(toInputFact)}
        />
      </Card>
      <Attempts generation={generation} />
      {generation.inspections.length > 0 && (
        <Card
          title="Inspections"
          lead="What the marketplace checked. An output that fails is rendered again, or refunded."
        >
          <Table rows={generation.inspections} columns={INSPECTION_COLUMNS} />
        </Card>
      )}
    </>
  );
}

export function GenerationPage(): ReactNode {
  const { id } = useParams({ from: "/console/generations/$id" });
  const query = useGeneration(id);
  return (
    <Page
      title={query.data ? KINDS[query.data.kind].label : "Generation"}
      lead={<code>{id}</code>}
      back={<Link to="/generations">Generations</Link>}
      actions={query.data && <GenerationActions generation={query.data} />}
    >
      <Loaded query={query}>{(generation) => <Details key={id} generation={generation} />}</Loaded>
    </Page>
  );
}
