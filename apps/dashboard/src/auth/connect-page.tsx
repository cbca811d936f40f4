import { type ConsentOutcome, type ConsentRequest, LIMITS, type SpendingCap } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import { useQuery } from "@tanstack/react-query";
import { useSearch } from "@tanstack/react-router";
import { type ReactNode, useState } from "react";
import { savePreference } from "../api/preferences.ts";
import { gateway, useOrganization, useSession } from "../api/session.ts";
import { parseChoice } from "../format/search-params.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { Dropdown, Input } from "../ui/fields.tsx";
import { Form, type FormValues } from "../ui/form.tsx";
import { Facts } from "../ui/page.tsx";
import { ErrorNotice, Loaded, Notice } from "../ui/states.tsx";
import { AuthLayout } from "./auth-layout.tsx";
import { RequireOrganization } from "./redirects.tsx";

const DEFAULT_CAP_USD = 10;

const WINDOWS: Record<SpendingCap["window"], string> = {
  day: "Every day",
  week: "Every week",
  month: "Every month",
  lifetime: "Never",
};

/** The app chose its own name, so the name is shown only as a value beside a label, and never in a sentence. */
function Asker({ request }: { request: ConsentRequest }): ReactNode {
  const { client_name, client_host, destination, is_local } = request;
  return (
    <Facts
      facts={[
        ["Calls itself", <bdi key="name">{client_name}</bdi>],
        ["Published by", client_host],
        [
          "Sends you to",
          <>
            <strong>{destination}</strong>
            {is_local && "\nA program on this device"}
          </>,
        ],
      ]}
    />
  );
}

function ConsentForm({ token }: { token: string }): ReactNode {
  const organizations = useSession().data?.organizations ?? [];
  const { organization } = useOrganization();
  const [outcome, setOutcome] = useState<string>();

  // An app's own scheme opens another program, and leaves this page in view.
  function leave(message: string, { redirect_to }: ConsentOutcome): void {
    setOutcome(message);
    location.replace(redirect_to);
  }
  async function allow(api: Capstan, form: FormValues): Promise<void> {
    const cap = { usd: form.number("usd"), window: parseChoice(WINDOWS, form.text("window")) ?? "lifetime" };
    leave("Allowed.", await api.session.decideConsent({ token, approve: true, cap }));
  }
  const deny = async () => leave("Denied.", await gateway.session.decideConsent({ token, approve: false }));

  if (outcome) return <Notice>{outcome} Go back to the app.</Notice>;
  return (
    <Form submit="Allow" run={allow} aside={<ActionButton run={deny}>Deny</ActionButton>}>
      <Notice tone="warn">
        An app can give any name. Allow it only if you started this yourself, and know the address above.
      </Notice>
      <Dropdown
        label="Organization"
        options={Object.fromEntries(organizations.map(({ id, name }) => [id, name]))}
        value={organization?.id}
        onChange={({ target }) => savePreference("organization", target.value)}
        hint="The app can spend its credit, see and cancel its generations, and read its usage."
      />
      <div className="fields">
        <Input
          label="Spending cap (USD)"
          name="usd"
          type="number"
          required
          min={0.01}
          max={LIMITS.amountUsd}
          step={0.01}
          defaultValue={DEFAULT_CAP_USD}
        />
        <Dropdown label="Cap resets" name="window" options={WINDOWS} defaultValue="month" />
      </div>
      <p className="hint">
        The app acts as you, so your own limits apply too. You can disconnect it under Settings.
      </p>
    </Form>
  );
}

function Consent(): ReactNode {
  const { request = "" } = useSearch({ from: "/connect" });
  const user = useSession().data?.user;
  const query = useQuery({
    queryKey: ["consent", user?.id, request],
    queryFn: () => gateway.session.readConsent(request),
    staleTime: Infinity,
  });
  return (
    <AuthLayout title="Connect an app" footer={`Signed in as ${user?.email}`}>
      <Loaded query={query}>
        {(asked) => (
          <>
            <Asker request={asked} />
            {asked.status === "pending" ? (
              <ConsentForm token={asked.token} />
            ) : (
              <>
                <ErrorNotice error={{ message: `The app's request is not valid. ${asked.message}` }} />
                <a className="button" href={asked.redirect_to}>
                  Return to the app
                </a>
              </>
            )}
          </>
        )}
      </Loaded>
    </AuthLayout>
  );
}

/** The OAuth consent page, which `/oauth/authorize` leads to. */
export function ConnectPage(): ReactNode {
  return (
    <RequireOrganization>
      <Consent />
    </RequireOrganization>
  );
}
