import { LIMITS, type ReportRequest } from "@capstan/protocol";
import type { Generation } from "@capstan/sdk";
import { Link, useNavigate } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useModels } from "../api/market.ts";
import { oneOf } from "../search.ts";
import { Ask } from "../ui/dialog.tsx";
import { Dropdown, TextArea } from "../ui/fields.tsx";
import { Download } from "./outcome.tsx";

const REASONS: Record<ReportRequest["reason"], string> = {
  broken: "It is broken",
  wrong_content: "It is not what I asked for",
  wrong_model: "It seems to be from another model",
  abusive: "It is abusive",
  other: "Something else",
};

export function GenerationActions({ generation }: { generation: Generation }): ReactNode {
  const { id, kind, model, status, report } = generation;
  const navigate = useNavigate();
  const extendable = useModels().data?.some((each) => each.id === model && each.modes.includes("extend"));
  const playground = { to: "/models/$", params: { _splat: model }, className: "button" } as const;
  return (
    <>
      <Download generation={generation} />
      {kind !== "text" && (
        <Link {...playground} search={{ from: id }}>
          Run again
        </Link>
      )}
      {status === "completed" && extendable && (
        <Link {...playground} search={{ extend: id }}>
          Extend
        </Link>
      )}
      {status === "completed" && !report && (
        <Ask
          label="Report"
          title="Report this output"
          lead="The operator looks at the prompt and the output, and may refund it."
          submit="Send report"
          run={(api, typed) =>
            api.generations.report(id, {
              reason: oneOf(REASONS, typed.text("reason")) ?? "other",
              comment: typed.optional("comment"),
            })
          }
        >
          <Dropdown label="What is wrong" name="reason" options={REASONS} />
          <TextArea label="Comment" name="comment" maxLength={LIMITS.commentCharacters} />
        </Ask>
      )}
      <Ask
        label="Delete"
        title="Delete this generation?"
        lead="Its prompt and media are erased for good. Its charge stays in your usage."
        submit="Delete generation"
        danger
        run={async (api) => {
          await api.generations.delete(id);
          await navigate({ to: "/generations", replace: true });
        }}
      />
    </>
  );
}
