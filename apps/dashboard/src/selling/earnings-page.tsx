import type { Billing, PayoutSchedule } from "@capstan/protocol";
import { HandCoins } from "lucide-react";
import type { ReactNode } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { useAccount, useBilling } from "../api/organization.ts";
import { useApiQuery, usePagedQuery } from "../api/queries.ts";
import { EarningHolds } from "../disputes/earning-holds.tsx";
import { parseChoice } from "../format/search-params.ts";
import { formatDateTime, formatMoney, NONE } from "../format/values.ts";
import { Dropdown, Input } from "../ui/fields.tsx";
import { Form, type FormValues } from "../ui/form.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { Empty, Loaded } from "../ui/states.tsx";
import { PagedTable } from "../ui/table.tsx";
import { PayoutAccountPanel } from "./payout-account.tsx";
import { PAYOUT_COLUMNS } from "./payout-columns.tsx";

const SCHEDULES: Record<PayoutSchedule, string> = {
  manual: "Only when I ask",
  daily: "Daily",
  weekly: "Weekly",
  monthly: "Monthly",
};

function AmountField({ min }: { min: number }): ReactNode {
  return (
    <Input
      label="Amount, in dollars"
      name="amount"
      type="number"
      step="any"
      min={min}
      placeholder="All that is available"
    />
  );
}

const readAmount = (form: FormValues) => ({
  amount_usd: form.optional("amount") === undefined ? undefined : form.number("amount"),
});

function PayOut({ billing }: { billing: Billing }): ReactNode {
  return (
    <>
      <Form submit="Pay out" done="On its way" run={(api, form) => api.selling.payOut(readAmount(form))}>
        <AmountField min={billing.payout_minimum_usd} />
      </Form>
      <Form
        submit="Save schedule"
        done="Saved"
        run={(api, form) =>
          api.billing.update({ payout_schedule: parseChoice(SCHEDULES, form.text("schedule")) })
        }
      >
        <Dropdown
          label="Schedule"
          name="schedule"
          options={SCHEDULES}
          defaultValue={billing.payout_schedule}
          hint={billing.next_payout_at ? `Next: ${formatDateTime(billing.next_payout_at)}` : undefined}
        />
      </Form>
    </>
  );
}

export function EarningsPage(): ReactNode {
  const earnings = useAccount(LIVE_REFRESH_MS).data?.earnings;
  const feePercent = useApiQuery(["fee"], async (api) => (await api.selling.status()).fee_percent).data;
  const payouts = usePagedQuery(["payouts"], (api, page) => api.selling.listPayouts(page), {
    everyMs: LIVE_REFRESH_MS,
  });
  return (
    <Page
      title="Earnings"
      lead={`You earn your ask less the platform's fee${feePercent === undefined ? "" : ` of ${feePercent}%`}. Earnings are pending while a buyer can still get a refund.`}
    >
      <Loaded query={useBilling()}>
        {(billing) => (
          <>
            <Stats
              stats={[
                ["Available", earnings ? formatMoney(earnings.available_usd) : NONE],
                ["Pending", earnings ? formatMoney(earnings.pending_usd) : NONE],
                ["More available on", formatDateTime(billing.next_maturity_at)],
              ]}
            />
            <div className="two-columns">
              <Card
                title="Pay out"
                lead={
                  billing.stripe_configured &&
                  `Through Stripe, from ${formatMoney(billing.payout_minimum_usd)}.`
                }
              >
                {billing.stripe_configured ? (
                  <PayoutAccountPanel>
                    <PayOut billing={billing} />
                  </PayoutAccountPanel>
                ) : (
                  <p className="muted">
                    This marketplace makes no payouts through Stripe. You can turn earnings into credit.
                  </p>
                )}
              </Card>
              <Card title="Turn into credit" lead="There is no minimum. Credit cannot be paid out.">
                <Form
                  submit="Convert"
                  done="Converted"
                  run={(api, form) => api.selling.convert(readAmount(form))}
                >
                  <AmountField min={0} />
                </Form>
              </Card>
            </div>
            <EarningHolds />
            <Card title="Payouts">
              <PagedTable
                pages={payouts}
                empty={
                  <Empty icon={HandCoins} title="No payouts yet">
                    Each earning is in the ledger, under Billing.
                  </Empty>
                }
                columns={PAYOUT_COLUMNS}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
