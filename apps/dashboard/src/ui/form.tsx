import type { Capstan } from "@capstan/sdk";
import { type ReactNode, useState } from "react";
import { useAction } from "../api/queries.ts";
import { Problem } from "./states.tsx";

/** What was typed into a form's named fields. */
export interface Typed {
  text(name: string): string;
  /** Undefined when the field is blank. */
  optional(name: string): string | undefined;
  number(name: string): number;
  checked(name: string): boolean;
  all(name: string): string[];
}

function typedInto(form: HTMLFormElement): Typed {
  const data = new FormData(form);
  const text = (name: string) => String(data.get(name) ?? "");
  return {
    text,
    optional: (name) => text(name).trim() || undefined,
    number: (name) => Number(text(name)),
    checked: (name) => data.has(name),
    all: (name) => data.getAll(name).map(String),
  };
}

export interface FormProps<Result> {
  submit: string;
  danger?: boolean;
  run: (api: Capstan, typed: Typed) => Promise<Result>;
  onDone?: (result: Result) => void;
  /** Said beside the button after a success. */
  done?: string;
  /** Goes beside the button. */
  aside?: ReactNode;
  children?: ReactNode;
}

/** Submits once at a time, and shows a refusal above the button with everything typed still in place. */
export function Form<Result>({
  submit,
  danger,
  run,
  onDone,
  done,
  aside,
  children,
}: FormProps<Result>): ReactNode {
  const [isSaved, setSaved] = useState(false);
  const action = useAction(async (api, typed: Typed) => {
    const result = await run(api, typed);
    // Before the page is read again, which may take this form away.
    onDone?.(result);
    setSaved(true);
  });
  return (
    <form
      className="form"
      onChange={() => setSaved(false)}
      onSubmit={(event) => {
        event.preventDefault();
        event.stopPropagation();
        setSaved(false);
        if (!action.isPending) action.mutate(typedInto(event.currentTarget));
      }}
    >
      {children}
      <Problem error={action.error} />
      <div className="form-actions">
        <button
          type="submit"
          className={danger ? "button danger" : "button primary"}
          aria-busy={action.isPending}
        >
          {submit}
        </button>
        {aside}
        <span role="status" className="muted">
          {isSaved && done}
        </span>
      </div>
    </form>
  );
}
