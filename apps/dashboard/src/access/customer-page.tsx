import { formatUsd } from "@capstan/protocol";
import type { Capstan, Customer } from "@capstan/sdk";
import { Link, useNavigate, useParams } from "@tanstack/react-router";
import { type ReactNode, useState } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { useApiQuery } from "../api/queries.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Checkbox, Input } from "../ui/fields.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { MetadataCard } from "./customer-metadata.tsx";
import { WalletCard } from "./customer-wallet.tsx";
import { KeyTable, NewKeyButton } from "./keys.tsx";
import { PolicyCards } from "./policy-editor.tsx";
import { CustomerPricingCard } from "./pricing-card.tsx";

function DeleteButton({ customer: { id, balance_usd } }: { customer: Customer }): ReactNode {
  const navigate = useNavigate();
  const [erases, setErases] = useState(false);
  async function remove(api: Capstan): Promise<void> {
    await (erases ? api.customers.erase(id) : api.customers.delete(id));
    await navigate({ to: "/customers", replace: true });
  }
  return (
    <DialogButton
      label="Delete"
      title="Delete this customer?"
      lead="Its keys and tokens stop working at once. What it was charged stays on record."
      submit={erases ? "Delete and erase" : "Delete customer"}
      danger
      run={remove}
    >
      {Boolean(balance_usd) && (
        <Notice tone="warn">Its wallet still has {formatUsd(balance_usd ?? 0)}, which you may owe it.</Notice>
      )}
      <Checkbox
        label="Also erase its data"
        hint="This cancels its jobs, and removes its prompts, media, names and metadata for good. Otherwise its media stays until it expires, and its name stays in your records."
        checked={erases}
        onChange={({ target }) => setErases(target.checked)}
      />
    </DialogButton>
  );
}

function CustomerActions({ customer }: { customer: Customer }): ReactNode {
  const { id, name, customer_id, paused } = customer;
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
      <DeleteButton customer={customer} />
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
        {(customer) => (
          <>
            {customer.paused && (
              <Notice tone="warn">This customer is paused, so all of its keys and tokens are refused.</Notice>
            )}
            <WalletCard customer={customer} />
            <CustomerPricingCard id={id} pricing={customer.pricing} />
            <Card
              title="Keys"
              lead="It needs none if your server submits with its customer id, or gives its browser a token."
              actions={<NewKeyButton customer={id} />}
            >
              <KeyTable customer={id} />
            </Card>
            <PolicyCards
              key={id}
              policy={customer.policy}
              limits={customer.limits}
              save={(api, edited) => api.customers.update(id, { policy: edited })}
            />
            <MetadataCard customer={customer} />
          </>
        )}
      </Loaded>
    </Page>
  );
}
