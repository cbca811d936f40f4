import { ChartColumn } from "lucide-react";
import type { ReactNode } from "react";
import { useModels } from "../api/market.ts";
import { useRead } from "../api/queries.ts";
import { isOnline } from "../catalog/figures.ts";
import { lastDays } from "../money/usage.ts";
import { QueueTable } from "../selling/queues.tsx";
import { count, money } from "../text/format.ts";
import { DailyChart } from "../ui/chart.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { Empty, Loaded } from "../ui/states.tsx";

const DAYS = 30;

export function OverviewPage(): ReactNode {
  const days = lastDays(DAYS, Date.now());
  return (
    <Page title="Marketplace" lead={`Revenue over the last ${DAYS} days, and the queues right now.`}>
      <Loaded query={useRead(["revenue", days[0]], (api) => api.operator.revenue({ from: days[0] }))}>
        {(revenue) => (
          <>
            <Stats
              stats={[
                ["Sales", money(revenue.sales_usd)],
                ["Fees kept", money(revenue.fees_usd)],
                ["Refunds", money(revenue.refunds_usd)],
                ["Jobs completed", count(revenue.completed)],
              ]}
            />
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
