import { Link, useSearch } from "@tanstack/react-router";
import { type ReactNode, useState } from "react";
import { refreshSession, useSession } from "../api/session.ts";
import { localPath } from "../search.ts";
import { Input } from "../ui/fields.tsx";
import { Form } from "../ui/form.tsx";
import { Email, NewPassword, WithGithub } from "./credentials.tsx";
import { Doorway } from "./doorway.tsx";
import { Redirect } from "./redirect.tsx";

export function SignUpPage(): ReactNode {
  const search = useSearch({ from: "/sign-up" });
  const next = localPath(search.next, location.origin);
  const session = useSession().data;
  const [mailedTo, setMailedTo] = useState<string>();
  if (session?.user) return <Redirect href={next} />;
  if (mailedTo)
    return (
      <Doorway
        title="Check your mail"
        lead={`Open the link that we sent to ${mailedTo}. It works for an hour.`}
      />
    );
  return (
    <Doorway
      title="Create an account"
      lead="Pay only for what is delivered."
      footer={
        <>
          Have an account?{" "}
          <Link to="/sign-in" search={{ next: search.next }}>
            Sign in
          </Link>
        </>
      }
    >
      <Form
        submit="Create account"
        run={async (api, typed) => {
          const [name, email] = [typed.text("name"), typed.text("email")];
          await api.session.signUp({ name, email, password: typed.text("password") }, next);
          if (!(await api.session.get()).user) return setMailedTo(email);
          // Someone who came with an invitation has an organization waiting.
          if (!next.startsWith("/join")) await api.session.createOrganization(name);
          await refreshSession();
        }}
      >
        <Input label="Name" name="name" autoComplete="name" required maxLength={100} />
        <Email />
        <NewPassword label="Password" />
      </Form>
      <WithGithub next={next} />
    </Doorway>
  );
}
