import { Link } from "@tanstack/react-router";
import type { ReactNode } from "react";

export function ModelLink({ id }: { id: string }): ReactNode {
  return (
    <Link to="/models/$" params={{ _splat: id }}>
      {id}
    </Link>
  );
}
