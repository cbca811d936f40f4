import type { Account } from "@capstan/sdk";
import type { ReactNode } from "react";
import { formatMoney } from "../format/values.ts";
import { DialogButton } from "../ui/dialog.tsx";
import { Dropdown, Input } from "../ui/fields.tsx";
import { Notice } from "../ui/states.tsx";

const KINDS = { promotional: "Promotional: a gift", invoiced: "Invoiced: paid for outside Stripe" };

const REASON = (
  <Input
    label="Reason"
    name="reason"
    required
    maxLength={200}
    hint="It goes into the organization's ledger."
  />
);

export function GrantCredit({ id }: { id: string }): ReactNode {
  return (
    <DialogButton
      label="Grant credit"
      variant="primary"
      title="Grant credit"
      submit="Grant"
      run={(api, form) =>
        api.operator.credit(id, {
          amount_usd: form.number("amount"),
          reason: form.text("reason"),
          kind: form.text("kind") === "invoiced" ? "invoiced" : "promotional",
        })
      }
    >
      <Input
        label="Amount, in dollars"
        name="amount"
        type="number"
        step="any"
        required
        hint="A negative amount takes credit back."
      />
      <Dropdown label="Kind" name="kind" options={KINDS} />
      {REASON}
    </DialogButton>
  );
}

export function Debts({ account }: { account: Omit<Account, "object"> }): ReactNode {
  const { id, balance_usd, earnings, written_off_usd } = account;
  const balances = [
    { balance: "credit", role: "buyer", usd: balance_usd },
    { balance: "earnings", role: "provider", usd: earnings.pending_usd + earnings.available_usd },
  ] as const;
  return (
    <>
      {balances
        .filter(({ usd }) => usd < 0)
        .map(({ balance, role, usd }) => (
          <Notice key={balance} tone="warn">
            It owes {formatMoney(-usd)} as a {role}.{" "}
            <DialogButton
              label="Write off"
              variant="small"
              title={`Write off ${formatMoney(-usd)}?`}
              lead="It becomes bad debt, and comes off your revenue. Later income repays it first."
              submit="Write off debt"
              danger
              run={(api, form) => api.operator.writeOff(id, { balance, reason: form.text("reason") })}
            >
              {REASON}
            </DialogButton>
          </Notice>
        ))}
      {written_off_usd > 0 && (
        <Notice>{formatMoney(written_off_usd)} of its debt has been written off.</Notice>
      )}
    </>
  );
}
