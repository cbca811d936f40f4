import { Outlet } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { Doorway } from "../accounts/doorway.tsx";
import { refreshSession, useSession } from "../api/session.ts";
import { Input } from "../ui/fields.tsx";
import { Form } from "../ui/form.tsx";

export function OperatorGate(): ReactNode {
  if (useSession().data?.operator) return <Outlet />;
  return (
    <Doorway
      title="Operator console"
      lead="This is for whoever runs the marketplace. It stays open until you sign out."
    >
      <Form
        submit="Open the console"
        run={(api, typed) => api.session.becomeOperator(typed.text("key")).then(refreshSession)}
      >
        <Input
          label="Operator key"
          name="key"
          type="password"
          autoComplete="off"
          required
          hint="The gateway's `OPERATOR_KEY`. The browser does not keep it."
        />
      </Form>
    </Doorway>
  );
}
