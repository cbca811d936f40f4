import { CapstanError } from "@capstan/sdk";
import { Link, useLocation } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useAccount } from "../api/account.ts";
import { useSession } from "../api/session.ts";
import { Notice, Problem } from "../ui/states.tsx";

/** In place of the submit button, for someone who cannot submit yet. What they typed is kept. */
export function GetStarted({ verb }: { verb: string }): ReactNode {
  const { href: next } = useLocation();
  return useSession().data?.user ? (
    <Link to="/generations" className="button primary">
      Create an organization to {verb}
    </Link>
  ) : (
    <Link to="/sign-up" search={{ next }} className="button primary">
      Sign up to {verb}
    </Link>
  );
}

/** Why a job was refused, or is about to be for want of credit. */
export function Refusal({ error }: { error: Error | null }): ReactNode {
  const available = useAccount().data?.available_usd;
  const isShort = error instanceof CapstanError && error.code === "insufficient_quota";
  if (error && !isShort) return <Problem error={error} />;
  return (
    (isShort || (available !== undefined && available <= 0)) && (
      <Notice tone={isShort ? "bad" : "info"}>
        {isShort ? "Your credit does not cover this." : "You have no credit yet."}{" "}
        <Link to="/billing">Add credit</Link>
      </Notice>
    )
  );
}
