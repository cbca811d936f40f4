import type { Customer } from "@capstan/sdk";
import { Link, useNavigate, useParams } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { useApiQuery } from "../api/queries.ts";
import { CustomerPricingCard } from "../money/pricing-card.tsx";
import { ActionButton } from "../ui/action-button.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { KeyTable, NewKeyButton } from "./keys.tsx";
import { PolicyCards } from "./policy-editor.tsx";

function CustomerActions({ customer: { id, name, customer_id, paused } }: { customer: Customer }): ReactNode {
  const navigate = useNavigate();
  return (
    <>
      <Link to="/usage" search={{ customer: customer_id }} className="button">
        See usage
      </Link>
      <Link to="/generations" search={{ customer: customer_id }} className="button">
        See generations
      </Link>
      <DialogButton
        label="Rename"
        title="Rename this customer"
        submit="Save"
        run={(api, form) => api.customers.update(id, { name: form.optional("name") ?? null })}
      >
        <Input label="Name" name="name" maxLength={200} defaultValue={name ?? ""} />
      </DialogButton>
      <ActionButton run={(api) => api.customers.update(id, { paused: !paused })}>
        {paused ? "Resume" : "Pause"}
      </ActionButton>
      <DialogButton
        label="Delete"
        title="Delete this customer?"
        lead="Its keys are revoked at once. Its usage stays on record."
        submit="Delete customer"
        danger
        run={(api) => api.customers.delete(id).then(() => navigate({ to: "/customers", replace: true }))}
      />
    </>
  );
}

export function CustomerPage(): ReactNode {
  const { id } = useParams({ from: "/console/customers/$id" });
  const query = useApiQuery(["customer", id], (api) => api.customers.get(id), {
    refetchInterval: LIVE_REFRESH_MS,
  });
  const { data } = query;
  return (
    <Page
      title={data?.name ?? data?.customer_id ?? "Customer"}
      lead={data && <code>{data.name ? data.customer_id : id}</code>}
      back={<Link to="/customers">Customers</Link>}
      actions={data && <CustomerActions customer={data} />}
    >
      <Loaded query={query}>
        {({ paused, policy, limits, pricing }) => (
          <>
            {paused && <Notice tone="warn">This customer is paused, so all of its keys are refused.</Notice>}
            <Card title="Keys" actions={<NewKeyButton customer={id} />}>
              <KeyTable customer={id} />
            </Card>
            <CustomerPricingCard {...{ id, pricing }} />
            <PolicyCards
              key={id}
              {...{ policy, limits }}
              save={(api, edited) => api.customers.update(id, { policy: edited })}
            />
          </>
        )}
      </Loaded>
    </Page>
  );
}
