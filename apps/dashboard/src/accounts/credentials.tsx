import { LIMITS } from "@capstan/protocol";
import type { ReactNode } from "react";
import { useSession } from "../api/session.ts";
import { Act } from "../ui/act.tsx";
import { Input } from "../ui/fields.tsx";

export function Email(): ReactNode {
  return <Input label="Email" name="email" type="email" autoComplete="email" required />;
}

export function NewPassword({ label }: { label: string }): ReactNode {
  const least = LIMITS.minPasswordCharacters;
  return (
    <Input
      label={label}
      name="password"
      type="password"
      autoComplete="new-password"
      required
      minLength={least}
      hint={`At least ${least} characters.`}
    />
  );
}

export function WithGithub({ next }: { next: string }): ReactNode {
  return (
    useSession().data?.features.github && (
      <Act run={async (api) => location.assign(await api.session.githubUrl(next))}>Continue with GitHub</Act>
    )
  );
}
