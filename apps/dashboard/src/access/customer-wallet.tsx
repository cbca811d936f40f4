import { formatUsd, LIMITS, type WalletEntryType } from "@capstan/protocol";
import type { Capstan, Customer, WalletEntry } from "@capstan/sdk";
import { Link } from "@tanstack/react-router";
import { Wallet } from "lucide-react";
import { type ReactNode, useState } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { useApiQuery, usePagedQuery } from "../api/queries.ts";
import { formatDateTime, NONE, toLabel } from "../format/values.ts";
import { DialogButton } from "../ui/dialog.tsx";
import { Checkbox, Input } from "../ui/fields.tsx";
import type { FormValues } from "../ui/form.tsx";
import { Card, Stats } from "../ui/page.tsx";
import { Empty, Notice } from "../ui/states.tsx";
import { PagedTable } from "../ui/table.tsx";

const ENTRIES_PER_PAGE = 8;

const SIGNS: Record<WalletEntryType, string> = {
  credit: "+",
  refund: "+",
  debit: "−",
  charge: "−",
  hold: "",
  release: "",
};

function Amount({ entry: { type, amount_usd } }: { entry: WalletEntry }): ReactNode {
  const sign = SIGNS[type];
  return (
    <span className={sign === "+" ? "positive" : sign === "" ? "muted" : undefined}>
      {sign}
      {formatUsd(amount_usd)}
    </span>
  );
}

/** Each opening of the dialog has one idempotency key, so pressing again after a lost reply moves nothing twice. */
function CreditFields(): ReactNode {
  const [key] = useState(() => crypto.randomUUID());
  return (
    <div className="fields">
      <input type="hidden" name="key" value={key} />
      <Input
        label="Amount, in dollars"
        name="amount"
        type="number"
        required
        min={0}
        max={LIMITS.amountUsd}
        step="any"
      />
      <Input label="Reason" name="reason" maxLength={200} hint="The customer can read this." />
    </div>
  );
}

function WalletActions({ customer }: { customer: Customer }): ReactNode {
  const { id, prepaid, available_usd, low_balance_usd } = customer;
  const credit = (sign: 1 | -1) => (api: Capstan, form: FormValues) =>
    api.customers.credit(
      id,
      { amount_usd: sign * form.number("amount"), reason: form.optional("reason") },
      { idempotencyKey: form.text("key") },
    );
  return (
    <>
      <DialogButton
        label={prepaid ? "Wallet settings" : "Make prepaid"}
        title="Prepayment"
        lead="Jobs under way are paid in the way that they were accepted."
        submit="Save"
        run={(api, form) =>
          api.customers.update(id, { prepaid: form.checked("prepaid"), low_balance_usd: form.number("low") })
        }
      >
        <Checkbox
          label="Prepaid"
          name="prepaid"
          defaultChecked
          hint="A job that the wallet cannot cover is refused."
        />
        <Input
          label="Low balance, in dollars"
          name="low"
          type="number"
          required
          min={0}
          step="any"
          defaultValue={low_balance_usd}
          hint="`customer.balance_low` is sent when the balance falls below this."
        />
      </DialogButton>
      {Boolean(available_usd) && (
        <DialogButton
          label="Take out"
          title="Take funds out"
          lead={`${formatUsd(available_usd ?? 0)} is available. Capstan pays the customer nothing.`}
          submit="Take out"
          run={credit(-1)}
        >
          <CreditFields />
        </DialogButton>
      )}
      {prepaid && (
        <DialogButton
          label="Add funds"
          variant="primary"
          title="Add funds"
          lead="Record what the customer has paid you. It takes nothing from your own credit."
          submit="Add"
          run={credit(1)}
        >
          <CreditFields />
        </DialogButton>
      )}
    </>
  );
}

function WalletEntries({ id }: { id: string }): ReactNode {
  return (
    <PagedTable
      pages={usePagedQuery(
        ["wallet", id],
        (api, page) => api.customers.walletEntries(id, { ...page, limit: ENTRIES_PER_PAGE }),
        { everyMs: LIVE_REFRESH_MS },
      )}
      empty={
        <Empty icon={Wallet} title="No funds yet">
          Add funds when the customer pays you. Until then, any job with a price is refused.
        </Empty>
      }
      columns={[
        { name: "Entry", cell: ({ type }) => <span className="strong">{toLabel(type)}</span> },
        {
          name: "For",
          cell: ({ generation_id: jobId, reason }) =>
            jobId ? (
              <Link to="/generations/$id" params={{ id: jobId }}>
                <code>{jobId}</code>
              </Link>
            ) : (
              (reason ?? NONE)
            ),
        },
        {
          name: "Time",
          cell: ({ created_at }) => <span className="nowrap">{formatDateTime(created_at)}</span>,
        },
        { name: "Amount", kind: "number", cell: (entry) => <Amount entry={entry} /> },
        { name: "Balance", kind: "number", cell: ({ balance_usd }) => formatUsd(balance_usd) },
      ]}
    />
  );
}

export function WalletCard({ customer }: { customer: Customer }): ReactNode {
  const { id, prepaid, pricing, balance_usd, held_usd, available_usd } = customer;
  const account = useApiQuery(["pricing"], (api) => api.account()).data;
  return (
    <Card
      title="Wallet"
      lead={
        prepaid
          ? "Its jobs are paid from these funds, at its prices."
          : "This customer is not prepaid, so you bill it afterwards."
      }
      actions={<WalletActions customer={customer} />}
    >
      {prepaid && !pricing && account?.pricing === null && (
        <Notice tone="warn">
          This customer has no prices, so it pays what you pay, which is nothing on your own GPUs.
        </Notice>
      )}
      {balance_usd !== null && (
        <>
          <Stats
            stats={[
              ["Balance", formatUsd(balance_usd)],
              ["Held for jobs", formatUsd(held_usd ?? 0)],
              ["Available", formatUsd(available_usd ?? 0)],
            ]}
          />
          <WalletEntries id={id} />
        </>
      )}
    </Card>
  );
}
