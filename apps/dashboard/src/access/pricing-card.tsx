import { LIMITS, type UnitPrice } from "@capstan/protocol";
import type { Capstan, Model, Pricing } from "@capstan/sdk";
import { type ReactNode, useId, useState } from "react";
import { useModels } from "../api/market.ts";
import { useApiQuery } from "../api/queries.ts";
import { formatPrice } from "../format/values.ts";
import { Input, NumberInput } from "../ui/fields.tsx";
import { Form } from "../ui/form.tsx";
import { Card } from "../ui/page.tsx";
import { Repeater } from "../ui/repeater.tsx";
import { Loaded } from "../ui/states.tsx";

const UNITS = {
  second_720p: "a second at 720p",
  image: "an image",
  million_tokens: "a million output tokens",
};

interface PriceRow {
  model: string;
  usd?: number | undefined;
  /** Only a text model has this. Left empty, it is the same as `usd`. */
  inputUsd?: number | undefined;
}

const toRow = ([model, price]: [string, UnitPrice]): PriceRow =>
  typeof price === "number" ? { model, usd: price } : { model, usd: price.output, inputUsd: price.input };

function toPricing(markup: number | undefined, rows: PriceRow[]): Pricing | null {
  if (markup === undefined && rows.length === 0) return null;
  const repeated = rows.find((row, index) => rows.findIndex(({ model }) => model === row.model) !== index);
  if (repeated) throw new Error(`${repeated.model} is given two prices.`);
  const prices = rows.map(({ model, usd = 0, inputUsd }) => [
    model,
    inputUsd === undefined ? usd : { input: inputUsd, output: usd },
  ]);
  return { markup_percent: markup, models: rows.length > 0 ? Object.fromEntries(prices) : undefined };
}

function describeListPrice(model: Model | undefined, { usd }: PriceRow): string | undefined {
  if (!model) return undefined;
  const list = model.pricing.price_usd;
  const isBelow = usd !== undefined && usd < (typeof list === "number" ? list : list.output);
  return `The list price is ${formatPrice(list)}.${isBelow ? " You may lose money at this price." : ""}`;
}

function PriceFields({ row, onChange }: { row: PriceRow; onChange: (row: PriceRow) => void }): ReactNode {
  const [listId, models = []] = [useId(), useModels().data];
  const model = models.find(({ id }) => id === row.model);
  // A name that is not in the catalog can only be a community text model that nobody is serving.
  const unit = model?.pricing.unit ?? (row.model ? "million_tokens" : undefined);
  function changeModel(id: string): void {
    const isText = (models.find((each) => each.id === id)?.kind ?? "text") === "text";
    onChange({ ...row, model: id, inputUsd: isText ? row.inputUsd : undefined });
  }
  return (
    <>
      <Input
        label="Model"
        required
        list={listId}
        value={row.model}
        onChange={({ target }) => changeModel(target.value.trim())}
      />
      <datalist id={listId}>
        {models.map(({ id }) => (
          <option key={id} value={id} />
        ))}
      </datalist>
      <NumberInput
        label={`Dollars for ${unit ? UNITS[unit] : "a unit"}`}
        required
        min={0}
        hint={describeListPrice(model, row)}
        value={row.usd}
        onChange={(usd) => onChange({ ...row, usd })}
      />
      {unit === "million_tokens" && (
        <NumberInput
          label="Dollars for a million input tokens"
          min={0}
          placeholder="The same"
          value={row.inputUsd}
          onChange={(inputUsd) => onChange({ ...row, inputUsd })}
        />
      )}
    </>
  );
}

interface PricingCardProps {
  title: string;
  lead: string;
  pricing: Pricing | null;
  save: (api: Capstan, pricing: Pricing | null) => Promise<unknown>;
}

function PricingCard({ title, lead, pricing, save }: PricingCardProps): ReactNode {
  const [markup, setMarkup] = useState(pricing?.markup_percent);
  const [rows, setRows] = useState(Object.entries(pricing?.models ?? {}).map(toRow));
  return (
    <Card {...{ title, lead }}>
      <Form submit="Save prices" done="Saved" run={async (api) => save(api, toPricing(markup, rows))}>
        <div className="fields">
          <NumberInput
            label="Markup, in percent"
            min={0}
            max={LIMITS.markupPercent}
            placeholder="None"
            hint="It is added to the list price of every model that has no price below."
            value={markup}
            onChange={setMarkup}
          />
        </div>
        <Repeater<PriceRow>
          label="Prices by model"
          hint="Once there are prices, a model that has neither a price nor a markup cannot be used."
          noun="price"
          items={rows}
          blank={{ model: "" }}
          max={LIMITS.pricedModels}
          onChange={setRows}
        >
          {(row, change) => <PriceFields row={row} onChange={change} />}
        </Repeater>
      </Form>
    </Card>
  );
}

export function CustomerPricingCard({ id, pricing }: { id: string; pricing: Pricing | null }): ReactNode {
  return (
    <PricingCard
      key={id}
      title="Prices"
      lead="What you charge this customer. Your default prices apply wherever these say nothing."
      pricing={pricing}
      save={(api, edited) => api.customers.update(id, { pricing: edited })}
    />
  );
}

export function DefaultPricingCard(): ReactNode {
  return (
    <Loaded query={useApiQuery(["pricing"], (api) => api.account())}>
      {({ id, pricing }) => (
        <PricingCard
          key={id}
          title="Default prices"
          lead="What you charge a customer that has no prices of its own. With none, it sees what you pay."
          pricing={pricing}
          save={(api, edited) => api.updateAccount({ pricing: edited })}
        />
      )}
    </Loaded>
  );
}
