import { LIMITS } from "@capstan/protocol";
import type { GenerationInput, GenerationParams, Model } from "@capstan/sdk";
import { Link, useNavigate, useSearch } from "@tanstack/react-router";
import { Sparkles } from "lucide-react";
import { type ReactNode, useRef, useState } from "react";
import { useAction } from "../api/queries.ts";
import { useTenant } from "../api/session.ts";
import { KIND_ICONS } from "../catalog/cover.tsx";
import { useGeneration } from "../generations/follow.ts";
import { Download, Outcome } from "../generations/outcome.tsx";
import { money } from "../text/format.ts";
import { NumberInput } from "../ui/fields.tsx";
import { Card } from "../ui/page.tsx";
import { Empty, Loaded, Problem } from "../ui/states.tsx";
import { GetStarted, Refusal } from "./access.tsx";
import type { Draft } from "./draft.ts";
import { Quote } from "./quote.tsx";
import { schemaOf } from "./schema.ts";
import { SchemaFields } from "./schema-fields.tsx";

const COMMON = ["prompt", "image", "duration", "aspect_ratio", "resolution"];

function Job({ id }: { id: string }): ReactNode {
  return (
    <Loaded query={useGeneration(id)}>
      {(generation) => (
        <>
          <Outcome generation={generation} />
          <div className="spread">
            <span className="muted">{generation.usage && `Cost ${money(generation.usage.cost_usd)}`}</span>
            <div className="row">
              <Download generation={generation} />
              <Link to="/generations/$id" params={{ id }} className="button">
                Details
              </Link>
            </div>
          </div>
        </>
      )}
    </Loaded>
  );
}

export function Playground({
  model,
  draft: { input, setInput, error },
}: {
  model: Model;
  draft: Draft;
}): ReactNode {
  const { organization } = useTenant();
  const { job } = useSearch({ from: "/models/$" });
  const navigate = useNavigate({ from: "/models/$" });
  const result = useRef<HTMLDivElement>(null);
  const [n, setCount] = useState<number>();
  const schema = schemaOf(model);
  const others = Object.keys(schema.properties ?? {}).filter((name) => !COMMON.includes(name));
  const changed = others.filter((name) => name in input).length;
  const [isExpanded, setExpanded] = useState<boolean>();
  const request: GenerationParams = { model: model.id, input: input as GenerationInput, n, wait: 0 };
  const submit = useAction(async (api) => {
    const { id } = await api.generations.create(request);
    // In the address, so that a reload finds the job again.
    await navigate({ search: { job: id }, resetScroll: false });
    result.current?.scrollIntoView({ block: "nearest" });
  });
  const fields = { schema, values: input, onChange: setInput };

  return (
    <div className="playground">
      <Card title="Input">
        <form
          className="form"
          onInvalidCapture={() => setExpanded(true)}
          onSubmit={(event) => {
            event.preventDefault();
            if (!submit.isPending) submit.mutate();
          }}
        >
          <Problem error={error} />
          <div className="fields">
            <SchemaFields {...fields} names={COMMON} required={input.segments ? [] : schema.required} />
            {model.kind === "image" && (
              <NumberInput
                label="Images"
                hint="How many to make."
                min={1}
                max={LIMITS.images}
                step={1}
                placeholder="1"
                value={n}
                onChange={setCount}
              />
            )}
          </div>
          <details
            open={isExpanded ?? "source_video" in input}
            onToggle={({ currentTarget }) => setExpanded(currentTarget.open || undefined)}
          >
            <summary>More settings{changed > 0 && ` (${changed} set)`}</summary>
            <div className="fields">
              <SchemaFields {...fields} names={others} />
            </div>
          </details>
          {organization && <Quote request={request} />}
          {organization && <Refusal error={submit.error} />}
          <div className="form-actions">
            {organization ? (
              <button type="submit" className="button primary" aria-busy={submit.isPending}>
                <Sparkles size={16} /> Generate
              </button>
            ) : (
              <GetStarted verb="generate" />
            )}
            <button type="button" className="button quiet" onClick={() => setInput({})}>
              Reset
            </button>
          </div>
        </form>
      </Card>
      <div className="result" ref={result}>
        <Card title="Result">
          {job && organization ? (
            <Job key={job} id={job} />
          ) : (
            <div className="stage">
              <Empty icon={KIND_ICONS[model.kind]} title={`Your ${model.kind} appears here`}>
                Write a prompt, check the price, and generate.
              </Empty>
            </div>
          )}
        </Card>
      </div>
    </div>
  );
}
