import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useApiQuery, usePagedQuery } from "../api/queries.ts";
import { formatDate, formatMoney } from "../format/values.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { SearchBox } from "../ui/search-box.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { PagedTable } from "../ui/table.tsx";
import { OrganizationData, useErasure } from "./organization-data.tsx";
import { OrganizationPayouts } from "./organization-payouts.tsx";
import { StorageQuota } from "./storage-quota.tsx";

function Organization({ id }: { id: string }): ReactNode {
  const query = useApiQuery(["inspected", id], (api) => api.operator.getOrganization(id));
  const isInUse = useErasure(id)?.status === "none";
  const actions = isInUse && query.data && (
    <>
      {query.data.suspended ? (
        <ActionButton run={(api) => api.operator.updateOrganization(id, { suspended: null })}>
          Reinstate
        </ActionButton>
      ) : (
        <DialogButton
          label="Suspend"
          title="Suspend this organization?"
          lead="It can no longer buy, sell or be paid."
          submit="Suspend organization"
          danger
          run={(api, form) => api.operator.updateOrganization(id, { suspended: form.text("reason") })}
        >
          <Input label="Reason" name="reason" required maxLength={200} hint="Its members see it." />
        </DialogButton>
      )}
      <DialogButton
        label="Grant credit"
        variant="primary"
        title="Grant credit"
        submit="Grant"
        run={(api, form) =>
          api.operator.credit(id, { amount_usd: form.number("amount"), reason: form.text("reason") })
        }
      >
        <Input label="Amount, in dollars" name="amount" type="number" step="any" min={0} required />
        <Input
          label="Reason"
          name="reason"
          required
          maxLength={200}
          hint="It goes into the organization's ledger."
        />
      </DialogButton>
    </>
  );
  return (
    <Page
      title={query.data?.name ?? "Organization"}
      lead={<code>{id}</code>}
      back={<Link to="/operator/organizations">Organizations</Link>}
      actions={actions}
    >
      <Loaded query={query}>
        {({ suspended, available_usd, held_usd, earnings, storage }) => (
          <>
            {isInUse && suspended && <Notice tone="warn">Suspended: {suspended}</Notice>}
            <Stats
              stats={[
                ["Available credit", formatMoney(available_usd)],
                ["Held for jobs", formatMoney(held_usd)],
                ["Pending earnings", formatMoney(earnings.pending_usd)],
                ["Available earnings", formatMoney(earnings.available_usd)],
              ]}
            />
            <OrganizationPayouts id={id} availableUsd={earnings.available_usd} />
            <StorageQuota id={id} storage={storage} />
          </>
        )}
      </Loaded>
      <OrganizationData id={id} />
    </Page>
  );
}

function OrganizationList(): ReactNode {
  const navigate = useNavigate({ from: "/operator/organizations" });
  return (
    <Page
      title="Organizations"
      lead="Open one to grant it credit or storage, or to suspend, export or erase it."
    >
      <SearchBox label="Find by id" value={undefined} onFind={(id) => navigate({ search: { id } })} />
      <Card>
        <PagedTable
          pages={usePagedQuery(["directory"], (api, page) => api.operator.listOrganizations(page))}
          columns={[
            {
              name: "Organization",
              cell: ({ id, name }) => (
                <Link to="/operator/organizations" search={{ id }} className="strong">
                  {name}
                </Link>
              ),
            },
            { name: "Id", cell: ({ id }) => <code>{id}</code> },
            { name: "Created", kind: "number", cell: ({ created_at }) => formatDate(created_at) },
          ]}
        />
      </Card>
    </Page>
  );
}

export function OrganizationsPage(): ReactNode {
  const { id } = useSearch({ from: "/console/operator/organizations" });
  return id ? <Organization id={id} /> : <OrganizationList />;
}
