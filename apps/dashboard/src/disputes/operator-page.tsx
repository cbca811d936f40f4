import type { Dispute } from "@capstan/sdk";
import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import { ShieldAlert } from "lucide-react";
import type { ReactNode } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { useApiQuery, usePagedQuery } from "../api/queries.ts";
import { parseChoice } from "../format/search-params.ts";
import { Segmented } from "../ui/choices.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Card, Page } from "../ui/page.tsx";
import { SearchBox } from "../ui/search-box.tsx";
import { Empty } from "../ui/states.tsx";
import { PagedTable } from "../ui/table.tsx";
import { DISPUTE_COLUMNS } from "./columns.tsx";
import { SpendingPage } from "./spending-page.tsx";

const VIEWS = { open: "Open", lost: "Lost", all: "All" };

function BuyerLink({ id }: { id: string }): ReactNode {
  const name = useApiQuery(["inspected", id], (api) => api.operator.getOrganization(id)).data?.name;
  return (
    <Link to="/operator/disputes" search={{ buyer: id }} className="strong">
      {name ?? id}
    </Link>
  );
}

function Release({ dispute }: { dispute: Dispute }): ReactNode {
  if (dispute.held_usd === 0 && dispute.earnings_held_until === null) return null;
  return (
    <DialogButton
      label="Release"
      variant="small"
      title="Release what this dispute holds?"
      lead="The buyer can spend the held credit, and providers' earnings mature. Money that Stripe has taken stays taken."
      submit="Release holds"
      run={(api) => api.operator.disputes.release(dispute.id)}
    />
  );
}

function DisputeList({ view }: { view: keyof typeof VIEWS }): ReactNode {
  const navigate = useNavigate({ from: "/operator/disputes" });
  const status = view === "all" ? undefined : view;
  const disputes = usePagedQuery(
    ["all disputes", view],
    (api, page) => api.operator.disputes.list({ ...page, status }),
    { everyMs: LIVE_REFRESH_MS },
  );
  return (
    <Page
      title="Disputes"
      lead="Answer them in Stripe's dashboard. Open a buyer to see where its credit went, and to refund its jobs."
      actions={
        <Segmented
          label="Status"
          options={VIEWS}
          value={view}
          onChange={(chosen) => navigate({ search: { view: chosen } })}
        />
      }
    >
      <SearchBox
        label="Find a buyer by id"
        value={undefined}
        onFind={(buyer) => navigate({ search: { buyer } })}
      />
      <Card>
        <PagedTable
          pages={disputes}
          empty={
            <Empty icon={ShieldAlert} title={status ? `No ${status} disputes` : "No disputes"}>
              Chargebacks, inquiries and fraud warnings appear here as Stripe reports them.
            </Empty>
          }
          columns={[
            { name: "Buyer", cell: ({ organization_id }) => <BuyerLink id={organization_id} /> },
            ...DISPUTE_COLUMNS,
            { name: "Actions", kind: "actions", cell: (dispute) => <Release dispute={dispute} /> },
          ]}
        />
      </Card>
    </Page>
  );
}

export function DisputesPage(): ReactNode {
  const { buyer, view, since } = useSearch({ from: "/console/operator/disputes" });
  return buyer ? (
    <SpendingPage buyer={buyer} since={since} />
  ) : (
    <DisputeList view={parseChoice(VIEWS, view) ?? "open"} />
  );
}
