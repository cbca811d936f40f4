import { LIMITS, type ReportRequest } from "@capstan/protocol";
import type { Generation } from "@capstan/sdk";
import { Link, useNavigate } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { useModels } from "../api/market.ts";
import { parseChoice } from "../format/search-params.ts";
import { KINDS } from "../kinds/index.ts";
import { ActionButton } from "../ui/action-button.tsx";
import { DialogButton } from "../ui/dialog.tsx";
import { Dropdown, TextArea } from "../ui/fields.tsx";
import { DownloadLinks } from "./outcome.tsx";

const REASONS: Record<ReportRequest["reason"], string> = {
  broken: "It is broken",
  wrong_content: "It is not what I asked for",
  wrong_model: "It seems to be from another model",
  abusive: "It is abusive",
  other: "Something else",
};

export function GenerationActions({ generation }: { generation: Generation }): ReactNode {
  const { id, kind, model, status, report, keep } = generation;
  const navigate = useNavigate();
  const { canRunAgain, extendInput } = KINDS[kind];
  const modelCanExtend = useModels().data?.some((each) => each.id === model && each.modes.includes("extend"));
  const playground = { to: "/models/$", params: { _splat: model }, className: "button" } as const;
  return (
    <>
      <DownloadLinks generation={generation} />
      {canRunAgain && (
        <Link {...playground} search={{ from: id }}>
          Run again
        </Link>
      )}
      {status === "completed" && extendInput && modelCanExtend && (
        <Link {...playground} search={{ extend: id }}>
          Extend
        </Link>
      )}
      {!keep && status !== "failed" && status !== "cancelled" && (
        <ActionButton run={(api) => api.generations.update(id, { keep: true })}>Keep</ActionButton>
      )}
      {keep && (
        <DialogButton
          label="Let go"
          title="Let this generation expire?"
          lead="It is erased when its usual time is up, or in a day if that has passed."
          submit="Let it expire"
          run={(api) => api.generations.update(id, { keep: false })}
        />
      )}
      {(status === "completed" || Boolean(generation.usage?.cost_usd)) && !report && (
        <DialogButton
          label="Report"
          title="Report this output"
          lead="The operator looks at the prompt and the output, and may refund it."
          submit="Send report"
          run={(api, form) =>
            api.generations.report(id, {
              reason: parseChoice(REASONS, form.text("reason")) ?? "other",
              comment: form.optional("comment"),
            })
          }
        >
          <Dropdown label="What is wrong" name="reason" options={REASONS} />
          <TextArea label="Comment" name="comment" maxLength={LIMITS.commentCharacters} />
        </DialogButton>
      )}
      <DialogButton
        label="Delete"
        title="Delete this generation?"
        lead="Its prompt, media and metadata are erased for good. Its charge stays in your usage."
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
