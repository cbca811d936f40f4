import type { Billing, PayoutSchedule } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import { HandCoins } from "lucide-react";
import type { ReactNode } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { useAccount, useBilling } from "../api/organization.ts";
import { useApiQuery, usePagedQuery } from "../api/queries.ts";
import { useSession } from "../api/session.ts";
import { EarningHolds } from "../disputes/earning-holds.tsx";
import { parseChoice } from "../format/search-params.ts";
import { formatDateTime, formatMoney, NONE } from "../format/values.ts";
import { StatusBadge } from "../ui/badge.tsx";
import { Dropdown, Input } from "../ui/fields.tsx";
import { Form, type FormValues } from "../ui/form.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { Empty, Loaded } from "../ui/states.tsx";
import { PagedTable, TwoLineCell } from "../ui/table.tsx";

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

async function onboard(api: Capstan, form: FormValues): Promise<void> {
  const { url } = await api.selling.onboard({
    email: form.text("email"),
    country: form.text("country"),
    return_url: location.href,
  });
  location.assign(url);
}

function PayOut({ billing }: { billing: Billing }): ReactNode {
  const email = useSession().data?.user?.email;
  return (
    <Loaded query={useApiQuery(["payout account"], (api) => api.selling.payoutAccount())}>
      {({ status }) =>
        status === "active" ? (
          <>
            <Form
              submit="Pay out"
              done="On its way"
              run={(api, form) => api.selling.payOut(readAmount(form))}
            >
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
        ) : (
          <Form submit={status === "none" ? "Set up payouts" : "Finish setting up"} run={onboard}>
            <div className="fields two">
              <Input label="Email" name="email" type="email" required defaultValue={email} />
              <Input
                label="Country code"
                name="country"
                required
                pattern="[A-Za-z]{2}"
                placeholder="US"
                autoComplete="country"
              />
            </div>
          </Form>
        )
      }
    </Loaded>
  );
}

export function EarningsPage(): ReactNode {
  const earnings = useAccount(LIVE_REFRESH_MS).data?.earnings;
  const payouts = usePagedQuery(["payouts"], (api, page) => api.selling.listPayouts(page), {
    everyMs: LIVE_REFRESH_MS,
  });
  return (
    <Page
      title="Earnings"
      lead="You earn your ask less the platform's fee. Earnings are pending while a buyer can still get a refund."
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
                  <PayOut billing={billing} />
                ) : (
                  <p className="muted">
                    This marketplace makes no payouts. You can turn earnings into credit.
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
                columns={[
                  {
                    name: "Payout",
                    cell: ({ scheduled, failure_reason }) => (
                      <TwoLineCell detail={failure_reason}>
                        {scheduled ? "Scheduled" : "On request"}
                      </TwoLineCell>
                    ),
                  },
                  { name: "Status", cell: ({ status }) => <StatusBadge status={status} /> },
                  { name: "Time", cell: ({ created_at }) => formatDateTime(created_at) },
                  { name: "Amount", kind: "number", cell: ({ amount_usd }) => formatMoney(amount_usd) },
                ]}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
