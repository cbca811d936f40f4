import { LIMITS, type RoutingPreferences } from "@capstan/protocol";
import type { Capstan, Limit, LimitStatus, Policy } from "@capstan/sdk";
import { type ReactNode, useState } from "react";
import { useModels, useProviders } from "../api/market.ts";
import { parseChoice } from "../format/search-params.ts";
import { toOptions } from "../ui/choices.tsx";
import { Checkbox, Dropdown, Input, NumberInput } from "../ui/fields.tsx";
import { Form } from "../ui/form.tsx";
import { Card } from "../ui/page.tsx";
import { Repeater } from "../ui/repeater.tsx";
import { LimitMeters, METRICS, WINDOWS } from "./limits.tsx";
import { ListField } from "./list-field.tsx";

const SORTS = { price: "The cheapest", speed: "The fastest", reliability: "The most reliable" };
const OWN_GPUS = { first: "Use them first", only: "Use no others" };
const STRATEGIES = { failover: "In order", round_robin: "In turn" };

interface EditorProps<Value> {
  value: Value;
  onChange: (value: Value) => void;
}

function LimitFields({ value: limit, onChange }: EditorProps<Limit>): ReactNode {
  const change = (changes: Partial<Limit>) => onChange({ ...limit, ...changes });
  function changeMetric(chosen: string): void {
    const metric = parseChoice(METRICS, chosen) ?? limit.metric;
    change({ metric, window: metric === "concurrent" ? undefined : (limit.window ?? "month") });
  }
  return (
    <>
      <Dropdown
        label="Measure"
        options={METRICS}
        value={limit.metric}
        onChange={({ target }) => changeMetric(target.value)}
      />
      <NumberInput
        label={limit.metric === "usd" ? "At most, in dollars" : "At most"}
        required
        min={0}
        value={Number.isNaN(limit.max) ? undefined : limit.max}
        onChange={(max = Number.NaN) => change({ max })}
      />
      {limit.window && (
        <Dropdown
          label="Period"
          options={WINDOWS}
          value={limit.window}
          onChange={({ target }) => change({ window: parseChoice(WINDOWS, target.value) })}
        />
      )}
      <Input
        label="Of model"
        placeholder="Any"
        value={limit.model ?? ""}
        onChange={({ target }) => change({ model: target.value.trim() || undefined })}
      />
    </>
  );
}

function RoutingFields({
  value: routing,
  onChange,
  models,
}: EditorProps<RoutingPreferences> & { models: Record<string, string> }): ReactNode {
  const change = (changes: RoutingPreferences) => onChange({ ...routing, ...changes });
  const orDefault = (options: Record<string, string>) => ({ "": "Default", ...options });
  return (
    <div className="fields">
      <Dropdown
        label="Prefer"
        options={orDefault(SORTS)}
        value={routing.sort ?? ""}
        onChange={({ target }) => change({ sort: parseChoice(SORTS, target.value) })}
      />
      <Dropdown
        label="Your own GPUs"
        options={orDefault(OWN_GPUS)}
        value={routing.own_gpus ?? ""}
        onChange={({ target }) => change({ own_gpus: parseChoice(OWN_GPUS, target.value) })}
      />
      <Dropdown
        label="Cut videos to fit a GPU"
        options={orDefault({ true: "Allow", false: "Never" })}
        value={String(routing.allow_cuts ?? "")}
        onChange={({ target }) => change({ allow_cuts: target.value ? target.value === "true" : undefined })}
      />
      <ListField
        label="Fallback models"
        placeholder="None"
        known={models}
        values={routing.fallbacks}
        onChange={(fallbacks) => change({ fallbacks })}
      />
      <Dropdown
        label="Try fallbacks"
        options={orDefault(STRATEGIES)}
        value={routing.strategy ?? ""}
        onChange={({ target }) => change({ strategy: parseChoice(STRATEGIES, target.value) })}
      />
      <NumberInput
        label="Fall back after, in seconds"
        min={1}
        placeholder="30"
        value={routing.fallback_after}
        onChange={(fallback_after) => change({ fallback_after })}
      />
    </div>
  );
}

export function PolicyEditor({ value: policy, onChange }: EditorProps<Policy>): ReactNode {
  const models = toOptions(useModels().data?.map(({ id }) => id) ?? []);
  const providers = Object.fromEntries(useProviders().data?.map(({ id, name }) => [id, name]) ?? []);
  const change = (changes: Policy) => onChange({ ...policy, ...changes });
  const [initial] = useState(policy);
  const list = (name: "models" | "deny_models" | "providers" | "deny_providers") => ({
    values: policy[name],
    onChange: (values: string[] | undefined) => change({ [name]: values }),
  });
  return (
    <>
      <Repeater<Limit>
        label="Limits"
        hint="Periods follow the calendar, in UTC. A limit of 0 blocks."
        noun="limit"
        items={policy.limits ?? []}
        blank={{ metric: "usd", window: "month", max: Number.NaN }}
        max={LIMITS.policyEntries}
        onChange={(limits) => change({ limits })}
      >
        {(limit, changeLimit) => <LimitFields value={limit} onChange={changeLimit} />}
      </Repeater>
      <details open={Object.keys(initial).some((name) => name !== "limits" && name !== "routing")}>
        <summary>Models, providers and price</summary>
        <div className="fields">
          <ListField
            label="Allowed models"
            placeholder="All"
            hint="`*` stands for any text, as in `lightricks/*`."
            known={models}
            {...list("models")}
          />
          <ListField label="Blocked models" placeholder="None" known={models} {...list("deny_models")} />
          <ListField label="Allowed providers" placeholder="All" known={providers} {...list("providers")} />
          <ListField
            label="Blocked providers"
            placeholder="None"
            known={providers}
            {...list("deny_providers")}
          />
          <NumberInput
            label="Highest price a unit, in dollars"
            min={0}
            placeholder="Not set"
            hint="If no policy sets it, a customer can pay up to three times the default."
            value={policy.max_price_usd}
            onChange={(max_price_usd) => change({ max_price_usd })}
          />
          <NumberInput
            label="Most that a customer keeps, in GB"
            min={0}
            placeholder="Not set"
            hint="If no policy sets it, a customer cannot keep generations past the retention."
            value={policy.max_kept_gb}
            onChange={(max_kept_gb) => change({ max_kept_gb })}
          />
          <Checkbox
            label="Use trusted providers only"
            checked={policy.trusted_only ?? false}
            onChange={({ target }) => change({ trusted_only: target.checked || undefined })}
          />
          <Checkbox
            label="Use checkable offers only"
            hint="Only videos from the built-in LTX worker can be spot-checked."
            checked={policy.checkable_only ?? false}
            onChange={({ target }) => change({ checkable_only: target.checked || undefined })}
          />
        </div>
      </details>
      <details open={Object.keys(initial.routing ?? {}).length > 0}>
        <summary>Routing and fallbacks</summary>
        <RoutingFields
          models={models}
          value={policy.routing ?? {}}
          onChange={(routing) => change({ routing })}
        />
      </details>
    </>
  );
}

interface PolicyCardsProps {
  policy: Policy;
  limits: LimitStatus[];
  save: (api: Capstan, policy: Policy) => Promise<unknown>;
}

/** Shows how much of each saved limit is used, and a form to edit the policy. */
export function PolicyCards({ policy, limits, save }: PolicyCardsProps): ReactNode {
  const [edited, setEdited] = useState(policy);
  return (
    <>
      {limits.length > 0 && (
        <Card title="Limits in use" lead="Jobs under way are counted.">
          <LimitMeters limits={limits} />
        </Card>
      )}
      <Card title="Policy">
        <Form submit="Save policy" done="Saved" run={(api) => save(api, edited)}>
          <PolicyEditor value={edited} onChange={setEdited} />
        </Form>
      </Card>
    </>
  );
}
