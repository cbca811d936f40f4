import { formatUsd } from "@capstan/protocol";
import type { Capstan, Policy } from "@capstan/sdk";
import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import { Contact, SearchX } from "lucide-react";
import { type ReactNode, useState } from "react";
import { usePagedQuery } from "../api/queries.ts";
import { formatDate, NONE } from "../format/values.ts";
import { StatusBadge } from "../ui/badge.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Checkbox, Input } from "../ui/fields.tsx";
import type { FormValues } from "../ui/form.tsx";
import { Card, Page } from "../ui/page.tsx";
import { SearchBox } from "../ui/search-box.tsx";
import { Empty } from "../ui/states.tsx";
import { PagedTable, TwoLineCell } from "../ui/table.tsx";
import { LimitMeters } from "./limits.tsx";
import { PolicyEditor } from "./policy-editor.tsx";
import { DefaultPricingCard } from "./pricing-card.tsx";

function NewCustomerButton(): ReactNode {
  const navigate = useNavigate();
  const [policy, setPolicy] = useState<Policy>({});
  async function create(api: Capstan, form: FormValues): Promise<void> {
    const customer_id = form.text("customer_id");
    // The API would replace an existing customer, but this form should only add one.
    if ((await api.customers.list({ customer_id })).data.length > 0)
      throw new Error(`You already have a customer with the id ${customer_id}.`);
    const { id } = await api.customers.upsert({
      customer_id,
      name: form.optional("name"),
      policy,
      prepaid: form.checked("prepaid"),
    });
    await navigate({ to: "/customers/$id", params: { id } });
  }
  return (
    <DialogButton
      label="Add customer"
      variant="primary"
      title="Add a customer"
      wide
      submit="Add"
      run={create}
    >
      <div className="fields">
        <Input
          label="Customer id"
          name="customer_id"
          required
          maxLength={200}
          hint="Your own id for them. It is on every billing event."
        />
        <Input label="Name" name="name" maxLength={200} />
      </div>
      <Checkbox label="Prepaid" name="prepaid" hint="Its jobs are paid from funds that you add." />
      <PolicyEditor value={policy} onChange={setPolicy} />
    </DialogButton>
  );
}

export function CustomersPage(): ReactNode {
  const { q } = useSearch({ from: "/console/customers" });
  const navigate = useNavigate({ from: "/customers" });
  const pages = usePagedQuery(["customers", q], (api, page) =>
    api.customers.list({ ...page, customer_id: q }),
  );
  return (
    <Page
      title="Customers"
      lead="Those you resell to. Each has its own prices, limits and usage."
      actions={<NewCustomerButton />}
    >
      {(q || pages.hasNextPage) && (
        <SearchBox label="Find by customer id" value={q} onFind={(id) => navigate({ search: { q: id } })} />
      )}
      <Card>
        <PagedTable
          pages={pages}
          empty={
            q ? (
              <Empty icon={SearchX} title="No customer has this id" />
            ) : (
              <Empty icon={Contact} title="No customers yet">
                Add one, give it a key, and bill it from the billing.usage webhook.
              </Empty>
            )
          }
          columns={[
            {
              name: "Customer",
              cell: ({ id, name, customer_id }) => (
                <TwoLineCell detail={name && <code>{customer_id}</code>}>
                  <Link to="/customers/$id" params={{ id }}>
                    {name ?? customer_id}
                  </Link>
                </TwoLineCell>
              ),
            },
            { name: "Status", cell: ({ paused }) => <StatusBadge status={paused ? "paused" : "active"} /> },
            { name: "Limits", cell: ({ limits }) => <LimitMeters brief limits={limits} /> },
            {
              name: "Balance",
              kind: "number",
              cell: ({ balance_usd }) => (balance_usd === null ? NONE : formatUsd(balance_usd)),
            },
            { name: "Added", kind: "number", cell: ({ created_at }) => formatDate(created_at) },
          ]}
        />
      </Card>
      <DefaultPricingCard />
    </Page>
  );
}
