import { useLocation } from "@tanstack/react-router";
import { type ReactNode, useState } from "react";
import { enterOrganization, useSession } from "../api/session.ts";
import { Input } from "../ui/fields.tsx";
import { Form } from "../ui/form.tsx";
import { Loaded } from "../ui/states.tsx";
import { Doorway } from "./doorway.tsx";
import { Redirect } from "./redirect.tsx";

export function OrganizationName({ name }: { name?: string | undefined }): ReactNode {
  return (
    <Input
      label="Organization name"
      name="organization"
      required
      maxLength={100}
      defaultValue={name}
      hint="Buyers see it if you sell GPU time."
    />
  );
}

function SignInFirst(): ReactNode {
  // The address changes before this unmounts, and the first one is the place to come back to.
  const [next] = useState(useLocation().href);
  return <Redirect href={`/sign-in?${new URLSearchParams({ next })}`} />;
}

/** Shows its children to a user who has an organization, and gets anyone else that far first. */
export function SignedIn({ children }: { children: ReactNode }): ReactNode {
  return (
    <Loaded query={useSession()}>
      {({ user, organizations }) => {
        if (!user) return <SignInFirst />;
        if (organizations.length > 0) return children;
        return (
          <Doorway
            title="Create your organization"
            lead="It holds your credit, keys and earnings. To join another, open its invitation."
          >
            <Form
              submit="Create organization"
              run={async (api, typed) =>
                enterOrganization(await api.session.createOrganization(typed.text("organization")))
              }
            >
              <OrganizationName name={user.name} />
            </Form>
          </Doorway>
        );
      }}
    </Loaded>
  );
}
