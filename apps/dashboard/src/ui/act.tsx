import type { Capstan } from "@capstan/sdk";
import type { ReactNode } from "react";
import { useAction } from "../api/queries.ts";
import { Modal } from "./dialog.tsx";
import { Problem } from "./states.tsx";

interface ActProps {
  look?: "primary" | "small";
  run: (api: Capstan) => Promise<unknown>;
  children: ReactNode;
}

/** A button for a change that needs no question first. */
export function Act({ look, run, children }: ActProps): ReactNode {
  const action = useAction(run);
  return (
    <>
      <button
        type="button"
        className={`button ${look ?? ""}`}
        aria-busy={action.isPending}
        onClick={() => action.isPending || action.mutate()}
      >
        {children}
      </button>
      {action.error && (
        <Modal title="That did not work" onClose={action.reset}>
          <Problem error={action.error} />
        </Modal>
      )}
    </>
  );
}
