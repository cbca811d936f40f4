import { formatUsd, type Reconciliation, type StripeComparison, sumUsd } from "@capstan/protocol";
import { Link } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useApiQuery } from "../api/queries.ts";
import { plural } from "../format/values.ts";
import { DialogButton } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { Card, type Fact, Facts, Page } from "../ui/page.tsx";
import { Loaded, Notice, TextWithCode } from "../ui/states.tsx";
import { Table } from "../ui/table.tsx";

interface AmountsProps {
  title: string;
  lead?: string;
  actions?: ReactNode;
  amounts: Record<string, number>;
  /** The last line. It defaults to the sum of the others. */
  last?: Record<string, number>;
}

function AmountsCard({
  amounts,
  last = { Total: sumUsd(Object.values(amounts)) },
  ...card
}: AmountsProps): ReactNode {
  return (
    <Card {...card}>
      <Facts
        className="facts totals"
        facts={Object.entries({ ...amounts, ...last }).map(([name, usd]): Fact => [name, formatUsd(usd)])}
      />
    </Card>
  );
}

function OrganizationLink({ id }: { id: string }): ReactNode {
  return (
    <Link to="/operator/organizations" search={{ id }}>
      <code>{id}</code>
    </Link>
  );
}

function Findings({ books }: { books: Reconciliation }): ReactNode {
  const findings = [
    ...books.problems.map((problem) => ({ ...problem, tone: "bad" as const })),
    ...books.warnings.map((warning) => ({ ...warning, tone: "warn" as const })),
  ];
  return (
    <>
      {books.balanced && (
        <Notice>
          The books of {plural(books.organizations, "organization")} balance.
          {books.archive_objects > 0 &&
            ` The archive of old entries is intact, in ${plural(books.archive_objects, "object")}.`}
          {books.stripe_status === "not_configured" &&
            " This gateway has no Stripe account to compare them with."}
        </Notice>
      )}
      {findings.map(({ organization, message, tone }) => (
        <Notice key={`${organization} ${message}`} tone={tone}>
          {organization && <OrganizationLink id={organization} />} <TextWithCode text={message} />
        </Notice>
      ))}
    </>
  );
}

const RECORD_TAX = (
  <DialogButton
    label="Record tax paid"
    variant="small"
    title="Record a tax payment"
    lead="Tax that you have paid to an authority is no longer counted as owed."
    submit="Record"
    run={(api, form) =>
      api.operator.recordTaxPayment({ amount_usd: form.number("amount"), reason: form.text("reason") })
    }
  >
    <Input label="Amount, in dollars" name="amount" type="number" step="any" required />
    <Input label="Reason" name="reason" required maxLength={200} />
  </DialogButton>
);

function StripeCards({ stripe }: { stripe: StripeComparison }): ReactNode {
  const { payments, returned, transfers, fees } = stripe;
  return (
    <>
      <AmountsCard
        title="What Stripe holds"
        lead="Its transactions since this gateway began, and its balance now."
        amounts={{
          Payments: payments.stripe_usd,
          "Refunds and disputes": -returned.stripe_usd,
          Transfers: -transfers.stripe_usd,
          "Stripe's fees": -fees.total_usd,
          "Your deposits": stripe.deposits_usd,
          "Your withdrawals": -stripe.withdrawals_usd,
          Unrelated: stripe.unrelated_usd,
        }}
        last={{ Balance: stripe.balance_usd }}
      />
      <AmountsCard
        title="Stripe's fees"
        amounts={{
          Cards: fees.card_usd,
          Disputes: fees.dispute_usd,
          Connect: fees.connect_usd,
          Other: fees.other_usd,
        }}
      />
    </>
  );
}

function Amounts({ books }: { books: Reconciliation }): ReactNode {
  const { owed, debts, granted, stripe } = books;
  return (
    <div className="two-columns">
      <AmountsCard
        title="What you owe"
        actions={owed.tax_usd > 0 && RECORD_TAX}
        amounts={{
          "Buyers' credit": owed.credit_usd,
          "Providers' earnings": owed.earnings_usd,
          Tax: owed.tax_usd,
        }}
      />
      <AmountsCard
        title="Credit granted"
        amounts={{
          Invoiced: granted.invoiced_usd,
          Promotional: granted.promotional_usd,
          "Promotional, spent": granted.promotional_spent_usd,
        }}
        last={{ "What providers earned from that": granted.promotional_cost_usd }}
      />
      {stripe && <StripeCards stripe={stripe} />}
      <AmountsCard
        title="What came in"
        amounts={{
          "Top-ups": books.top_ups_usd,
          "Credit granted": sumUsd([granted.invoiced_usd, granted.promotional_usd]),
          "Owed by buyers": debts.buyers_usd,
          "Owed by providers": debts.providers_usd,
          "Written off": debts.written_off_usd,
        }}
      />
      <AmountsCard
        title="Where it is"
        amounts={{
          "Credit and earnings": sumUsd([owed.credit_usd, owed.earnings_usd]),
          "Paid out through Stripe": sumUsd([books.payouts_usd, -books.manual_payouts_usd]),
          "Paid by hand": books.manual_payouts_usd,
          "Refunded or disputed": books.returned_usd,
          Fees: books.fees_usd,
        }}
      />
    </div>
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
    <Page title="Reconciliation" lead="Every ledger, added up and compared with Stripe." actions={again}>
      <Loaded query={query}>
        {(books) => (
          <>
            <Findings books={books} />
            <Amounts books={books} />
            {books.debts.debtors.length > 0 && (
              <Card title="Debtors" lead="Open one to write off its debt.">
                <Table
                  rows={books.debts.debtors}
                  columns={[
                    {
                      name: "Organization",
                      cell: ({ organization }) => <OrganizationLink id={organization} />,
                    },
                    { name: "As a buyer", kind: "number", cell: ({ credit_usd }) => formatUsd(credit_usd) },
                    {
                      name: "As a provider",
                      kind: "number",
                      cell: ({ earnings_usd }) => formatUsd(earnings_usd),
                    },
                  ]}
                />
              </Card>
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}
