import { ChartColumn } from "lucide-react";
import type { ReactNode } from "react";
import { useModels } from "../api/market.ts";
import { useApiQuery } from "../api/queries.ts";
import { formatCount, formatMoney } from "../format/values.ts";
import { InspectionWarning } from "../inspections/inspectors.tsx";
import { isOnline } from "../market/model-summary.tsx";
import { QueueTable } from "../market/queue-table.tsx";
import { lastDays } from "../money/usage.ts";
import { DailyChart } from "../ui/chart.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { Empty, Loaded, Notice } from "../ui/states.tsx";
import { MailWarning } from "./mail-warning.tsx";
import { SizeWarning } from "./object-sizes.tsx";

const DAYS = 30;

export function OverviewPage(): ReactNode {
  const days = lastDays(DAYS, Date.now());
  return (
    <Page title="Marketplace" lead={`Revenue over the last ${DAYS} days, and the queues right now.`}>
      <SizeWarning />
      <InspectionWarning />
      <MailWarning />
      <Loaded query={useApiQuery(["revenue", days[0]], (api) => api.operator.revenue({ from: days[0] }))}>
        {(revenue) => (
          <>
            <Stats
              stats={[
                ["Sales", formatMoney(revenue.sales_usd)],
                ["Refunds", formatMoney(revenue.refunds_usd)],
                ["Jobs completed", formatCount(revenue.completed)],
              ]}
            />
            <Stats
              stats={[
                ["Fees earned", formatMoney(revenue.fees_usd)],
                ["Stripe's fees", formatMoney(revenue.stripe_fees.total_usd)],
                ["Bad debt", formatMoney(revenue.bad_debt_usd)],
                ["Net revenue", formatMoney(revenue.net_usd)],
              ]}
            />
            {["reading", "unavailable"].includes(revenue.stripe_status) && (
              <Notice tone="warn">
                Some of Stripe's fees have not been read yet. Reconciliation says why.
              </Notice>
            )}
            <Card title="Revenue a day" lead="After refunds. Days are in UTC.">
              {revenue.days.length > 0 ? (
                <DailyChart
                  title="Revenue a day"
                  days={days}
                  series={[
                    {
                      name: "To providers",
                      values: new Map(
                        revenue.days.map((each) => [
                          each.day,
                          each.sales_usd - each.refunds_usd - each.fees_usd,
                        ]),
                      ),
                    },
                    { name: "Fees", values: new Map(revenue.days.map((each) => [each.day, each.fees_usd])) },
                  ]}
                />
              ) : (
                <Empty icon={ChartColumn} title="No sales yet">
                  Grant a buyer some credit, and have a provider start an agent.
                </Empty>
              )}
            </Card>
          </>
        )}
      </Loaded>
      <Card title="Queues">
        <Loaded query={useModels()}>
          {(models) => (
            <QueueTable
              models={models.filter(
                (model) => isOnline(model) || model.queue.waiting + model.queue.running > 0,
              )}
              empty={<p className="muted">No job is waiting, and no GPU is online.</p>}
            />
          )}
        </Loaded>
      </Card>
    </Page>
  );
}
