import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useRead } from "../api/queries.ts";
import { useTenant } from "../api/session.ts";
import { momentOf } from "../text/format.ts";
import { Act } from "../ui/act.tsx";
import { Check, Input } from "../ui/fields.tsx";
import { Form } from "../ui/form.tsx";
import { Facts } from "../ui/page.tsx";
import { Loaded, Notice } from "../ui/states.tsx";
import { Doorway } from "./doorway.tsx";
import { SignedIn } from "./signed-in.tsx";

const OUTCOMES = {
  approved: "Approved. Go back to your terminal.",
  denied: "Denied. That device gets no key.",
};

function Decision({ code }: { code: string }): ReactNode {
  const { organization, manages } = useTenant();
  return (
    <Loaded query={useRead(["device", code], (api) => api.devices.get(code))}>
      {({ user_code, name, status, created_at }) =>
        status !== "pending" ? (
          <Notice>{OUTCOMES[status]}</Notice>
        ) : (
          <Form
            submit="Approve"
            run={(api, typed) => api.devices.decide(code, { approve: true, manage: typed.checked("manage") })}
            aside={<Act run={(api) => api.devices.decide(code, { approve: false, manage: false })}>Deny</Act>}
          >
            <p className="user-code">{user_code}</p>
            <Facts
              facts={[
                ["Device", name],
                ["Asked", momentOf(created_at)],
                ["Organization", organization?.name],
              ]}
            />
            <Notice tone="warn">
              Approve only if your own terminal shows this code. The device can then spend this organization's
              credit.
            </Notice>
            {manages && (
              <Check name="manage" label="Let it manage keys too" hint="It also gets a master key." />
            )}
          </Form>
        )
      }
    </Loaded>
  );
}

export function DevicePage(): ReactNode {
  const { code } = useSearch({ from: "/device" });
  const navigate = useNavigate();
  return (
    <SignedIn>
      <Doorway title="Connect a device" footer={code && <Link to="/device">Enter another code</Link>}>
        {code ? (
          <Decision code={code} />
        ) : (
          <Form
            submit="Continue"
            run={(_, typed) => navigate({ to: "/device", search: { code: typed.text("code") } })}
          >
            <Input
              label="Code"
              name="code"
              required
              autoComplete="off"
              placeholder="XXXX-XXXX"
              hint="As `capstan login` shows it."
            />
          </Form>
        )}
      </Doorway>
    </SignedIn>
  );
}
