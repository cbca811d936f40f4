import { Link } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useProviders } from "../api/market.ts";
import { count, duration, percent } from "../text/format.ts";
import { Status } from "../ui/badge.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { Loaded } from "../ui/states.tsx";
import { Named, Table } from "../ui/table.tsx";
import { ModelLink } from "./model-link.tsx";
import { NobodyOnline } from "./offers.tsx";

export function ProvidersPage(): ReactNode {
  return (
    <Page
      title="Providers"
      lead="Everyone selling GPU time right now, with figures that the gateway measured."
      actions={
        <Link to="/sell" className="button">
          Become a provider
        </Link>
      }
    >
      <Loaded query={useProviders()}>
        {(providers) => (
          <>
            <Stats
              stats={[
                ["Providers online", count(providers.length)],
                ["GPUs online", count(providers.reduce((sum, each) => sum + each.agents_online, 0))],
                ["Jobs running", count(providers.reduce((sum, each) => sum + each.running, 0))],
              ]}
            />
            <Card>
              <Table
                rows={providers.toSorted(
                  (a, b) => b.figures.attempts - a.figures.attempts || a.id.localeCompare(b.id),
                )}
                empty={<NobodyOnline>Start an agent, and it appears here within seconds.</NobodyOnline>}
                columns={[
                  {
                    name: "Provider",
                    cell: ({ name, id }) => <Named detail={<code>{id}</code>}>{name}</Named>,
                  },
                  { name: "Standing", cell: ({ standing }) => <Status of={standing} /> },
                  {
                    name: "GPUs",
                    cell: ({ offers, agents_online }) => (
                      <Named detail={[...new Set(offers.flatMap(({ gpu }) => gpu ?? []))].join(", ")}>
                        {agents_online}
                      </Named>
                    ),
                  },
                  {
                    name: "Models",
                    cell: ({ models }) =>
                      models.map((id) => (
                        <div key={id}>
                          <ModelLink id={id} />
                        </div>
                      )),
                  },
                  {
                    name: "Reliability",
                    kind: "number",
                    cell: ({ figures }) => percent(figures.success_rate),
                  },
                  {
                    name: "Median render",
                    kind: "number",
                    cell: ({ figures }) => duration(figures.median_render_seconds),
                  },
                ]}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
