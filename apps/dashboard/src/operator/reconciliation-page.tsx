import { formatUsd, sumUsd } from "@capstan/protocol";
import type { ReactNode } from "react";
import { useApiQuery } from "../api/queries.ts";
import { plural } from "../format/values.ts";
import { Card, type Fact, Facts, Page } from "../ui/page.tsx";
import { Loaded, Notice } from "../ui/states.tsx";

function AmountsCard({ title, amounts }: { title: string; amounts: Record<string, number> }): ReactNode {
  const total = sumUsd(Object.values(amounts));
  return (
    <Card title={title}>
      <Facts
        className="facts totals"
        facts={Object.entries({ ...amounts, Total: total }).map(
          ([name, usd]): Fact => [name, formatUsd(usd)],
        )}
      />
    </Card>
  );
}

export function ReconciliationPage(): ReactNode {
  // Reconciliation reads every ledger, so it is never refetched automatically.
  const query = useApiQuery(["reconciliation"], (api) => api.operator.reconcile(), { staleTime: Infinity });
  const again = (
    <button type="button" className="button" aria-busy={query.isFetching} onClick={() => query.refetch()}>
      Add up again
    </button>
  );
  return (
    <Page title="Reconciliation" lead="Every ledger, added up to the micro-dollar." actions={again}>
      <Loaded query={query}>
        {(books) => (
          <>
            {books.balanced && (
              <Notice>
                The books of {plural(books.organizations, "organization")} balance.
                {books.archive_objects > 0 &&
                  ` The archive of old entries is intact, in ${plural(books.archive_objects, "object")}.`}
              </Notice>
            )}
            {books.problems.map(({ organization, message }) => (
              <Notice key={`${organization} ${message}`} tone="bad">
                {organization && <code>{organization}</code>} {message}
              </Notice>
            ))}
            <div className="two-columns">
              <AmountsCard
                title="What came in"
                amounts={{ "Top-ups": books.top_ups_usd, "Credit granted": books.credits_usd }}
              />
              <AmountsCard
                title="Where it is"
                amounts={{
                  "Buyers' credit": books.available_usd,
                  "Held for jobs": books.held_usd,
                  "On its way to providers": books.in_flight_usd,
                  "Providers' earnings": books.earnings_usd,
                  "Being paid out": books.transfers_in_flight_usd,
                  "Paid out": books.payouts_usd,
                  "Paid by hand": books.manual_payouts_usd,
                  "Refunded or disputed": books.returned_usd,
                  Fees: books.fees_usd,
                }}
              />
            </div>
          </>
        )}
      </Loaded>
    </Page>
  );
}
