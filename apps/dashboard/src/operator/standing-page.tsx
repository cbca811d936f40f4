import type { StandingDecision } from "@capstan/protocol";
import type { ProviderStatus } from "@capstan/sdk";
import { Link } from "@tanstack/react-router";
import { Server } from "lucide-react";
import type { ReactNode } from "react";
import { usePages } from "../api/queries.ts";
import { count, percent } from "../text/format.ts";
import { Act } from "../ui/act.tsx";
import { Badge, Status } from "../ui/badge.tsx";
import { Ask } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Empty } from "../ui/states.tsx";
import { Named, PagedTable } from "../ui/table.tsx";

const PROMOTIONS: Partial<
  Record<ProviderStatus["standing"], [label: string, to: StandingDecision["standing"]]>
> = {
  pending: ["Approve", "new"],
  new: ["Trust", "trusted"],
  suspended: ["Reinstate", "new"],
};

function Decisions({ provider: { id, name, standing } }: { provider: ProviderStatus }): ReactNode {
  const promotion = PROMOTIONS[standing];
  return (
    <>
      {promotion && (
        <Act look="small" run={(api) => api.operator.setStanding(id, { standing: promotion[1] })}>
          {promotion[0]}
        </Act>
      )}
      {standing !== "suspended" && (
        <Ask
          label="Suspend"
          look="small"
          title={`Suspend ${name}?`}
          lead="Its agents get no more jobs from others."
          submit="Suspend provider"
          danger
          run={(api, typed) =>
            api.operator.setStanding(id, { standing: "suspended", reason: typed.optional("reason") })
          }
        >
          <Input label="Reason" name="reason" maxLength={200} hint="The provider sees it." />
        </Ask>
      )}
    </>
  );
}

export function StandingPage(): ReactNode {
  return (
    <Page title="Provider standing" lead="Every organization that has run an agent.">
      <Card>
        <PagedTable
          pages={usePages(["sellers"], (api, page) => api.operator.listProviders(page))}
          empty={
            <Empty icon={Server} title="No providers yet">
              One appears here when its agent first connects.
            </Empty>
          }
          columns={[
            {
              name: "Provider",
              cell: ({ id, name, reason }) => (
                <Named detail={reason}>
                  <Link to="/operator/organizations" search={{ id }}>
                    {name}
                  </Link>
                </Named>
              ),
            },
            {
              name: "Standing",
              cell: ({ standing, doubted }) => (
                <div className="row">
                  <Status of={standing} />
                  {doubted && <Badge tone="warn">Blames inputs</Badge>}
                </div>
              ),
            },
            { name: "Agents online", kind: "number", cell: ({ agents }) => count(agents.length) },
            { name: "Jobs", kind: "number", cell: ({ trust }) => count(trust.jobs.has) },
            { name: "Reliability", kind: "number", cell: ({ figures }) => percent(figures.success_rate) },
            { name: "Actions", kind: "actions", cell: (provider) => <Decisions provider={provider} /> },
          ]}
        />
      </Card>
    </Page>
  );
}
