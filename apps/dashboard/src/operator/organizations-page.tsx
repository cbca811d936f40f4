import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { usePages, useRead } from "../api/queries.ts";
import { dateOf, money } from "../text/format.ts";
import { Act } from "../ui/act.tsx";
import { Ask } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { Lookup } from "../ui/lookup.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { PagedTable } from "../ui/table.tsx";

function Organization({ id }: { id: string }): ReactNode {
  const query = useRead(["inspected", id], (api) => api.operator.getOrganization(id));
  const actions = query.data && (
    <>
      {query.data.suspended ? (
        <Act run={(api) => api.operator.updateOrganization(id, { suspended: null })}>Reinstate</Act>
      ) : (
        <Ask
          label="Suspend"
          title="Suspend this organization?"
          lead="It can no longer buy, sell or be paid."
          submit="Suspend organization"
          danger
          run={(api, typed) => api.operator.updateOrganization(id, { suspended: typed.text("reason") })}
        >
          <Input label="Reason" name="reason" required maxLength={200} hint="Its members see it." />
        </Ask>
      )}
      <Ask
        label="Grant credit"
        look="primary"
        title="Grant credit"
        submit="Grant"
        run={(api, typed) =>
          api.operator.credit(id, { amount_usd: typed.number("amount"), reason: typed.text("reason") })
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
      </Ask>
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
        {({ suspended, available_usd, held_usd, earnings }) => (
          <>
            {suspended && <Notice tone="warn">Suspended: {suspended}</Notice>}
            <Stats
              stats={[
                ["Available credit", money(available_usd)],
                ["Held for jobs", money(held_usd)],
                ["Pending earnings", money(earnings.pending_usd)],
                ["Available earnings", money(earnings.available_usd)],
              ]}
            />
          </>
        )}
      </Loaded>
    </Page>
  );
}

function Directory(): ReactNode {
  const navigate = useNavigate({ from: "/operator/organizations" });
  return (
    <Page title="Organizations" lead="Open one to grant it credit or to suspend it.">
      <Lookup label="Find by id" value={undefined} onFind={(id) => navigate({ search: { id } })} />
      <Card>
        <PagedTable
          pages={usePages(["directory"], (api, page) => api.operator.listOrganizations(page))}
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
            { name: "Created", kind: "number", cell: ({ created_at }) => dateOf(created_at) },
          ]}
        />
      </Card>
    </Page>
  );
}

export function OrganizationsPage(): ReactNode {
  const { id } = useSearch({ from: "/console/operator/organizations" });
  return id ? <Organization id={id} /> : <Directory />;
}
