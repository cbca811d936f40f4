import { type Billing, LIMITS, type TopUp } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import { type ReactNode, useEffect, useState } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { refreshOrganization, useApiQuery, usePagedQuery } from "../api/queries.ts";
import { useOrganization } from "../api/session.ts";
import { formatDateTime, formatMoney } from "../format/values.ts";
import { StatusBadge } from "../ui/badge.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Checkbox, Input } from "../ui/fields.tsx";
import { Form, type FormValues } from "../ui/form.tsx";
import { Card } from "../ui/page.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { PagedTable, TwoLineCell } from "../ui/table.tsx";

const DOLLARS = { type: "number", step: 0.01, min: 0, required: true };
const SUGGESTED_USD = 20;

const topUpField = ({ top_up_minimum_usd: min }: Billing) => ({
  ...DOLLARS,
  min,
  max: LIMITS.maxTopUpUsd,
  defaultValue: Math.max(min, SUGGESTED_USD),
});

async function pay(api: Capstan, form: FormValues): Promise<void> {
  const { url } = await api.billing.topUp({
    amount_usd: form.number("amount"),
    save_payment_method: form.checked("save"),
    return_url: location.href,
  });
  if (url) location.assign(url);
}

function SavedMethod(): ReactNode {
  // It is read once for each time that it is shown, because a refresh just after its removal would get a 404.
  const query = useApiQuery(["payment-method"], (api) => api.billing.paymentMethod(), {
    staleTime: "static",
    gcTime: 0,
  });
  return (
    <div className="row">
      <Loaded query={query}>
        {({ type, brand, last4, expires }) => (
          <TwoLineCell detail={expires && `Expires ${expires}`}>
            Saved: {brand ?? type.replaceAll("_", " ")} {last4 && `ending in ${last4}`}
          </TwoLineCell>
        )}
      </Loaded>
      <DialogButton
        label="Remove"
        variant="small"
        title="Remove the saved payment method?"
        lead="Auto top-up is turned off too."
        submit="Remove it"
        danger
        run={(api) => api.billing.removePaymentMethod()}
      />
    </div>
  );
}

export function AddCredit({ billing }: { billing: Billing }): ReactNode {
  const { adds_tax, top_up_maximum_usd: maximum } = billing;
  const limit = `As a new buyer, you can add ${formatMoney(maximum)} more for now.`;
  return (
    <Card
      title="Add credit"
      lead={`You pay on Stripe's own page.${adds_tax ? " Any tax is added there." : ""}`}
    >
      <Form submit="Continue to payment" run={pay}>
        <Input
          label="Amount, in dollars"
          name="amount"
          {...topUpField(billing)}
          hint={maximum < LIMITS.maxTopUpUsd ? limit : undefined}
        />
        <Checkbox name="save" label="Save the payment method for auto top-up" />
      </Form>
      {billing.has_payment_method && <SavedMethod />}
    </Card>
  );
}

export function LowBalance({ billing }: { billing: Billing }): ReactNode {
  const { auto_top_up: rule, auto_top_up_paused: paused, has_payment_method: canCharge } = billing;
  const [isOn, setOn] = useState(rule !== null);
  const save = (api: Capstan, form: FormValues) =>
    api.billing.update({
      low_balance_usd: form.number("low"),
      auto_top_up: isOn
        ? {
            below_usd: form.number("below"),
            amount_usd: form.number("amount"),
            monthly_cap_usd: form.number("cap"),
          }
        : null,
    });
  const hint = canCharge
    ? `${formatMoney(billing.auto_top_up_month_usd)} so far this month.`
    : "First add credit, and save the payment method.";
  return (
    <Card title="When credit runs low">
      <Form submit="Save" done="Saved" run={save}>
        {paused && <Notice tone="warn">Auto top-up has stopped: {paused} Save to start it again.</Notice>}
        <Input
          label="Send the balance.low webhook below, in dollars"
          name="low"
          {...DOLLARS}
          defaultValue={billing.low_balance_usd}
        />
        {billing.stripe_configured && (
          <Checkbox
            label="Top up automatically"
            hint={hint}
            disabled={!canCharge && !isOn}
            checked={isOn}
            onChange={({ target }) => setOn(target.checked)}
          />
        )}
        {isOn && (
          <div className="fields">
            <Input label="When below" name="below" {...DOLLARS} defaultValue={rule?.below_usd ?? 5} />
            <Input
              label="Add"
              name="amount"
              {...topUpField(billing)}
              {...(rule && { defaultValue: rule.amount_usd })}
            />
            <Input label="Monthly cap" name="cap" {...DOLLARS} defaultValue={rule?.monthly_cap_usd ?? 200} />
          </div>
        )}
      </Form>
    </Card>
  );
}

function describe({ failure_reason, tax_usd, returned_usd }: TopUp): string {
  const amounts = [
    tax_usd > 0 && `${formatMoney(tax_usd)} tax`,
    returned_usd > 0 && `${formatMoney(returned_usd)} returned`,
  ];
  return failure_reason ?? amounts.filter(Boolean).join(", ");
}

const documentLink = (label: string, url: string | null): ReactNode =>
  url && (
    <a href={url} target="_blank" rel="noreferrer">
      {label}
    </a>
  );

/** Reading a top-up makes the gateway ask Stripe, so a payer who has just returned does not wait for a webhook. */
function useOpenTopUpCheck(id = ""): void {
  const organizationId = useOrganization().organization?.id;
  const { data } = useApiQuery(["top-up", id], (api) => api.billing.getTopUp(id), { enabled: id !== "" });
  const isPaid = data?.status === "succeeded";
  useEffect(() => {
    if (isPaid) void refreshOrganization(organizationId);
  }, [isPaid, organizationId]);
}

export function TopUps(): ReactNode {
  const pages = usePagedQuery(["top-ups"], (api, page) => api.billing.listTopUps({ ...page, limit: 5 }), {
    everyMs: LIVE_REFRESH_MS,
  });
  useOpenTopUpCheck(pages.data?.find(({ status }) => status === "open")?.id);
  if (pages.data?.length === 0) return null;
  return (
    <Card title="Top-ups">
      <PagedTable
        pages={pages}
        columns={[
          {
            name: "Top-up",
            cell: (topUp) => (
              <TwoLineCell detail={describe(topUp)}>{topUp.automatic ? "Automatic" : "Checkout"}</TwoLineCell>
            ),
          },
          {
            name: "Status",
            cell: ({ status, url, receipt_url, invoice_url }) => (
              <div className="row">
                <StatusBadge status={status} />
                {url && <a href={url}>Pay</a>}
                {documentLink("Receipt", receipt_url)}
                {documentLink("Invoice", invoice_url)}
              </div>
            ),
          },
          { name: "Time", cell: ({ created_at }) => formatDateTime(created_at) },
          { name: "Amount", kind: "number", cell: ({ amount_usd }) => formatMoney(amount_usd) },
        ]}
      />
    </Card>
  );
}
