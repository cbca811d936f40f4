import { formatUsd } from "@capstan/protocol";
import type { Generation } from "@capstan/sdk";
import { Link, useParams } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useProviders } from "../api/market.ts";
import { ModelLink } from "../catalog/model-link.tsx";
import { bytes, duration, KINDS, momentOf, NONE, words } from "../text/format.ts";
import { Status } from "../ui/badge.tsx";
import { Card, type Fact, Facts, Page } from "../ui/page.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { Table } from "../ui/table.tsx";
import { GenerationActions } from "./actions.tsx";
import { useGeneration } from "./follow.ts";
import { Outcome } from "./outcome.tsx";

const between = (start: string | null, end: string | null): string | null =>
  start && end && duration((Date.parse(end) - Date.parse(start)) / 1000);

function factOf([name, value]: [string, unknown]): Fact {
  if (typeof value === "boolean") return [words(name), value ? "Yes" : "No"];
  if (typeof value === "object") return [words(name), <code key={name}>{JSON.stringify(value)}</code>];
  return [
    words(name),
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
          { name: "Outcome", cell: ({ outcome }) => <Status of={outcome} /> },
          { name: "Message", cell: ({ message }) => message ?? NONE },
        ]}
      />
    </Card>
  );
}

function Details({ generation }: { generation: Generation }): ReactNode {
  const { status, model, mode, usage, output, report, metadata, created_at, started_at, completed_at } =
    generation;
  const media = output?.media[0];
  return (
    <>
      {report && (
        <Notice>
          Your report is {report.status}. {report.resolution}
        </Notice>
      )}
      <div className="split">
        <div className="stack">
          <Outcome generation={generation} />
        </div>
        <Card title="Details">
          <Facts
            facts={[
              ["Status", <Status key="status" of={status} />],
              ["Model", <ModelLink key="model" id={model} />],
              ["Mode", words(mode)],
              usage ? ["Cost", formatUsd(usage.cost_usd)] : ["Held", formatUsd(generation.max_cost_usd)],
              [
                "Tokens",
                usage?.output_tokens !== undefined && `${usage.input_tokens} in, ${usage.output_tokens} out`,
              ],
              ["File", media && `${media.format.toUpperCase()}, ${bytes(media.size_bytes)}`],
              ["Clips", generation.clips],
              ["Customer", generation.customer_id],
              ["Created", momentOf(created_at)],
              ["Waited", between(created_at, started_at)],
              ["Ran", between(started_at, completed_at)],
              ["Kept until", generation.expires_at && momentOf(generation.expires_at)],
            ]}
          />
        </Card>
      </div>
      <Card title="Input">
        <Facts
          facts={Object.entries({
            ...generation.input,
            ...(Object.keys(metadata).length > 0 && { metadata }),
          }).map(factOf)}
        />
      </Card>
      <Attempts generation={generation} />
    </>
  );
}

export function GenerationPage(): ReactNode {
  const { id } = useParams({ from: "/console/generations/$id" });
  const query = useGeneration(id);
  return (
    <Page
      title={query.data ? KINDS[query.data.kind] : "Generation"}
      lead={<code>{id}</code>}
      back={<Link to="/generations">Generations</Link>}
      actions={query.data && <GenerationActions generation={query.data} />}
    >
      <Loaded query={query}>{(generation) => <Details key={id} generation={generation} />}</Loaded>
    </Page>
  );
}
