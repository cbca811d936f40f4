import { LIMITS, type PayoutAccount } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import type { ReactNode } from "react";
import { useApiQuery } from "../api/queries.ts";
import { useSession } from "../api/session.ts";
import { formatDateTime } from "../format/values.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { StatusBadge } from "../ui/badge.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Input } from "../ui/fields.tsx";
import { Form, type FormValues } from "../ui/form.tsx";
import { Loaded, Notice } from "../ui/states.tsx";

async function onboard(api: Capstan, form: FormValues): Promise<void> {
  const { url } = await api.selling.onboard({
    email: form.text("email"),
    country: form.text("country"),
    return_url: location.href,
  });
  location.assign(url);
}

function Onboarding({ account: { status, country } }: { account: PayoutAccount }): ReactNode {
  const email = useSession().data?.user?.email;
  return (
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
          defaultValue={country ?? ""}
          readOnly={country !== null}
        />
      </div>
    </Form>
  );
}

function Summary({
  account: { status, country, advice, held_until },
}: {
  account: PayoutAccount;
}): ReactNode {
  return (
    <>
      <div className="row">
        <span>Stripe account{country && ` in ${country}`}</span>
        <StatusBadge status={status} />
        {status !== "incomplete" && status !== "closed" && (
          <ActionButton
            variant="small"
            run={async (api) => location.assign((await api.selling.dashboardLink()).url)}
          >
            Open at Stripe
          </ActionButton>
        )}
        <DialogButton
          label="Replace"
          variant="small"
          title="Replace the payout account?"
          lead={`This removes the account, which keeps what it was paid. Payouts to the next one wait for ${LIMITS.payoutWaitDays} days.`}
          submit="Remove account"
          danger
          run={(api) => api.selling.removePayoutAccount()}
        />
      </div>
      {advice && status !== "incomplete" && <Notice tone="warn">{advice}</Notice>}
      {held_until && <Notice>Payouts are held until {formatDateTime(held_until)}.</Notice>}
    </>
  );
}

/** Shows the payout account and what it needs. `children` are shown once it can be paid. */
export function PayoutAccountPanel({ children }: { children: ReactNode }): ReactNode {
  return (
    <Loaded query={useApiQuery(["payout account"], (api) => api.selling.payoutAccount())}>
      {(account) => (
        <>
          {account.status !== "none" && <Summary account={account} />}
          {(account.status === "none" || account.status === "incomplete") && (
            <Onboarding key={account.status} account={account} />
          )}
          {account.status === "active" && children}
        </>
      )}
    </Loaded>
  );
}
