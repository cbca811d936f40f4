import { useRouter } from "@tanstack/react-router";
import { useEffect } from "react";

/** Goes there once. The router's own `Navigate` goes again at each render, which restarts a page that is still loading. */
export function Redirect({ href }: { href: string }): null {
  const { history } = useRouter();
  useEffect(() => history.replace(href), [history, href]);
  return null;
}
