import { Link, useSearch } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { refreshSession, useSession } from "../api/session.ts";
import { localPath } from "../search.ts";
import { Input } from "../ui/fields.tsx";
import { Form } from "../ui/form.tsx";
import { Notice } from "../ui/states.tsx";
import { Email, WithGithub } from "./credentials.tsx";
import { Doorway } from "./doorway.tsx";
import { Redirect } from "./redirect.tsx";

export function SignInPage(): ReactNode {
  const search = useSearch({ from: "/sign-in" });
  const next = localPath(search.next, location.origin);
  if (useSession().data?.user) return <Redirect href={next} />;
  return (
    <Doorway
      title="Sign in"
      footer={
        <>
          New here?{" "}
          <Link to="/sign-up" search={{ next: search.next }}>
            Create an account
          </Link>
        </>
      }
    >
      {search.error && (
        <Notice tone="bad">
          {search.error === "account_not_linked"
            ? "This email has an account with a password. Sign in with that."
            : "That sign-in did not work. Try again."}
        </Notice>
      )}
      <Form
        submit="Sign in"
        aside={<Link to="/reset">Forgot your password?</Link>}
        run={async (api, typed) => {
          await api.session.signIn({ email: typed.text("email"), password: typed.text("password") }, next);
          await refreshSession();
        }}
      >
        <Email />
        <Input label="Password" name="password" type="password" autoComplete="current-password" required />
      </Form>
      <WithGithub next={next} />
    </Doorway>
  );
}
