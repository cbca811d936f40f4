import type { Payout } from "@capstan/sdk";
import { HandCoins } from "lucide-react";
import type { ReactNode } from "react";
import { usePagedQuery } from "../api/queries.ts";
import { formatMoney } from "../format/values.ts";
import { PAYOUT_COLUMNS } from "../selling/payout-columns.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { Card } from "../ui/page.tsx";
import { Empty } from "../ui/states.tsx";
import { PagedTable } from "../ui/table.tsx";

function UndoPayout({ id, payout }: { id: string; payout: Payout }): ReactNode {
  if (payout.method !== "manual" || payout.status !== "paid") return null;
  return (
    <DialogButton
      label="Undo"
      variant="small"
      title={`Undo this payout of ${formatMoney(payout.amount_usd)}?`}
      lead="The provider can then be paid the amount again."
      submit="Undo payout"
      danger
      run={(api, form) => api.operator.cancelPayout(id, payout.id, { reason: form.text("reason") })}
    >
      <Input label="Reason" name="reason" required maxLength={200} hint="The provider sees it." />
    </DialogButton>
  );
}

export function OrganizationPayouts({ id, availableUsd }: { id: string; availableUsd: number }): ReactNode {
  return (
    <Card
      title="Payouts"
      actions={
        <DialogButton
          label="Record a payout"
          title="Record a payout by hand"
          lead="This moves no money. Record the payout first, and then send it."
          submit="Record payout"
          run={(api, form) =>
            api.operator.recordPayout(id, {
              amount_usd: form.number("amount"),
              reference: form.text("reference"),
            })
          }
        >
          <Input
            label="Amount, in dollars"
            name="amount"
            type="number"
            step="any"
            min={0}
            required
            hint={`${formatMoney(availableUsd)} is available.`}
          />
          <Input
            label="Reference"
            name="reference"
            required
            maxLength={200}
            hint="Each payout needs its own. The provider sees it."
          />
        </DialogButton>
      }
    >
      <PagedTable
        pages={usePagedQuery(["organization payouts", id], (api, page) => api.operator.listPayouts(id, page))}
        empty={
          <Empty icon={HandCoins} title="No payouts yet">
            If you pay it outside Stripe, record that here.
          </Empty>
        }
        columns={[
          ...PAYOUT_COLUMNS,
          { name: "Actions", kind: "actions", cell: (payout) => <UndoPayout id={id} payout={payout} /> },
        ]}
      />
    </Card>
  );
}
