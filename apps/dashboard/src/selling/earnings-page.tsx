import type { Billing, PayoutSchedule } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import { HandCoins } from "lucide-react";
import type { ReactNode } from "react";
import { useAccount } from "../api/account.ts";
import { LIVE_MS } from "../api/cache.ts";
import { usePages, useRead } from "../api/queries.ts";
import { useSession } from "../api/session.ts";
import { useBilling } from "../money/billing.ts";
import { oneOf } from "../search.ts";
import { momentOf, money, NONE } from "../text/format.ts";
import { Status } from "../ui/badge.tsx";
import { Dropdown, Input } from "../ui/fields.tsx";
import { Form, type Typed } from "../ui/form.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { Empty, Loaded } from "../ui/states.tsx";
import { Named, PagedTable } from "../ui/table.tsx";

const SCHEDULES: Record<PayoutSchedule, string> = {
  manual: "Only when I ask",
  daily: "Daily",
  weekly: "Weekly",
  monthly: "Monthly",
};

function Amount({ min }: { min: number }): ReactNode {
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

const amountOf = (typed: Typed) => ({
  amount_usd: typed.optional("amount") === undefined ? undefined : typed.number("amount"),
});

async function onboard(api: Capstan, typed: Typed): Promise<void> {
  const { url } = await api.selling.onboard({
    email: typed.text("email"),
    country: typed.text("country"),
    return_url: location.href,
  });
  location.assign(url);
}

function PayOut({ billing }: { billing: Billing }): ReactNode {
  const email = useSession().data?.user?.email;
  return (
    <Loaded query={useRead(["payout account"], (api) => api.selling.payoutAccount())}>
      {({ status }) =>
        status === "active" ? (
          <>
            <Form
              submit="Pay out"
              done="On its way"
              run={(api, typed) => api.selling.payOut(amountOf(typed))}
            >
              <Amount min={billing.payout_minimum_usd} />
            </Form>
            <Form
              submit="Save schedule"
              done="Saved"
              run={(api, typed) =>
                api.billing.update({ payout_schedule: oneOf(SCHEDULES, typed.text("schedule")) })
              }
            >
              <Dropdown
                label="Schedule"
                name="schedule"
                options={SCHEDULES}
                defaultValue={billing.payout_schedule}
                hint={billing.next_payout_at ? `Next: ${momentOf(billing.next_payout_at)}` : undefined}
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
  const earnings = useAccount(LIVE_MS).data?.earnings;
  const payouts = usePages(["payouts"], (api, page) => api.selling.listPayouts(page), { everyMs: LIVE_MS });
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
                ["Available", earnings ? money(earnings.available_usd) : NONE],
                ["Pending", earnings ? money(earnings.pending_usd) : NONE],
                ["More available on", momentOf(billing.next_maturity_at)],
              ]}
            />
            <div className="pair">
              <Card
                title="Pay out"
                lead={
                  billing.stripe_configured && `Through Stripe, from ${money(billing.payout_minimum_usd)}.`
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
                  run={(api, typed) => api.selling.convert(amountOf(typed))}
                >
                  <Amount min={0} />
                </Form>
              </Card>
            </div>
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
                      <Named detail={failure_reason}>{scheduled ? "Scheduled" : "On request"}</Named>
                    ),
                  },
                  { name: "Status", cell: ({ status }) => <Status of={status} /> },
                  { name: "Time", cell: ({ created_at }) => momentOf(created_at) },
                  { name: "Amount", kind: "number", cell: ({ amount_usd }) => money(amount_usd) },
                ]}
              />
            </Card>
          </>
        )}
      </Loaded>
    </Page>
  );
}
