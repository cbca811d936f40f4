import type { ReactNode } from "react";
import { LIVE_REFRESH_MS } from "../api/cache.ts";
import { useAccount, useBilling } from "../api/organization.ts";
import { useOrganization } from "../api/session.ts";
import { BuyerDisputes } from "../disputes/buyer-disputes.tsx";
import { formatMoney } from "../format/values.ts";
import { CodeBlock } from "../ui/code-block.tsx";
import { Card, Page, Stats } from "../ui/page.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { Ledger } from "./ledger.tsx";
import { StorageCard } from "./storage.tsx";
import { AddCredit, LowBalance, TopUps } from "./top-ups.tsx";

function Funding({ organizationId }: { organizationId: string }): ReactNode {
  return (
    <Loaded query={useBilling()}>
      {(billing) => (
        <>
          {billing.disputed && (
            <Notice tone="bad">
              A payment is disputed. Its amount cannot be spent until that is settled.
            </Notice>
          )}
          <div className="two-columns">
            {billing.stripe_configured ? (
              <AddCredit billing={billing} />
            ) : (
              <Card
                title="Add credit"
                lead="This marketplace takes no card payments. Ask its operator for credit, and quote this id."
              >
                <CodeBlock label="organization id" text={organizationId} />
              </Card>
            )}
            <LowBalance key={String(billing.has_payment_method)} billing={billing} />
          </div>
          {billing.stripe_configured && <TopUps />}
          <BuyerDisputes />
        </>
      )}
    </Loaded>
  );
}

export function BillingPage(): ReactNode {
  const { isAdmin } = useOrganization();
  return (
    <Page
      title="Billing"
      lead="Credit is prepaid. A job holds its highest possible cost, and is charged only when it is delivered."
    >
      <Loaded query={useAccount(LIVE_REFRESH_MS)}>
        {({ id, suspended, available_usd, held_usd, balance_usd, storage }) => (
          <>
            {suspended && (
              <Notice tone="bad">The operator has suspended this organization: {suspended}</Notice>
            )}
            <Stats
              stats={[
                ["Available", formatMoney(available_usd)],
                ["Held for jobs", formatMoney(held_usd)],
                ["Balance", formatMoney(balance_usd)],
              ]}
            />
            {isAdmin ? (
              <Funding organizationId={id} />
            ) : (
              <Notice>An admin or an owner can add credit.</Notice>
            )}
            <StorageCard
              storage={storage}
              advice="Delete some generations or files, or ask the operator for more."
            />
            <Ledger />
          </>
        )}
      </Loaded>
    </Page>
  );
}
