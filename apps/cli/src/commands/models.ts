import { formatPrice, Kind, nearestName } from "@capstan/protocol";
import type { Model } from "@capstan/sdk";
import { Option } from "commander";
import { connect, type GatewayFlags, gatewayUrl, keyFor } from "../config/gateway.ts";
import { clientCommand } from "../options.ts";
import { printFacts, printJson, printTable } from "../output.ts";

const UNITS = { second_720p: "a second of 720p", image: "an image", million_tokens: "a million tokens" };

const priceOf = ({ pricing }: Model): string => formatPrice(pricing.lowest_ask_usd ?? pricing.price_usd);

function show(model: Model): void {
  const { id, description, modes, license, queue, offers, input_schema, pricing } = model;
  printFacts({
    id,
    about: description,
    price: `${priceOf(model)} ${UNITS[pricing.unit]}`,
    modes: modes.join(", "),
    inputs: Object.keys(Object(input_schema.properties)).join(", "),
    queue: `${queue.waiting} waiting, ${queue.running} running`,
    licence: license && `${license.name}, ${license.url}`,
  });
  console.log();
  printTable(
    offers,
    {
      PROVIDER: ({ provider_name }) => provider_name,
      ID: ({ provider }) => provider,
      STANDING: ({ standing }) => standing,
      GPU: ({ gpu }) => gpu,
      PRICE: ({ price_usd }) => formatPrice(price_usd),
    },
    "No provider is online.",
  );
}

async function models(
  search: string | undefined,
  flags: GatewayFlags & { kind?: Kind; online?: boolean },
): Promise<void> {
  const url = gatewayUrl(flags.url);
  const all = await connect(url, keyFor(url, "inference")).models();
  const wanted = search?.toLowerCase() ?? "";
  const exact = all.data.find(({ id }) => id === wanted);
  if (exact) return flags.json ? printJson(exact) : show(exact);

  const named = all.data.filter(({ id, name }) => `${id} ${name.toLowerCase()}`.includes(wanted));
  if (search && named.length === 0) {
    const nearest = nearestName(
      wanted,
      all.data.map(({ id }) => id),
    );
    throw new Error(`No model matches ${search}.${nearest ? ` Did you mean ${nearest}?` : ""}`);
  }
  const data = named.filter(
    ({ kind, queue }) => (flags.kind ?? kind) === kind && (!flags.online || queue.gpus_online > 0),
  );
  if (flags.json) return printJson({ ...all, data });
  printTable(
    data,
    {
      MODEL: ({ id }) => id,
      KIND: ({ kind }) => kind,
      PRICE: priceOf,
      FOR: ({ pricing }) => UNITS[pricing.unit],
      GPUS: ({ queue }) => queue.gpus_online,
      WAITING: ({ queue }) => queue.waiting,
    },
    "No model matches.",
  );
}

export const modelsCommand = clientCommand(
  "models",
  "List models with their live prices, or show one's offers.",
  ["capstan models --online", "capstan models lightricks/ltx-2.3-distilled"],
)
  .argument("[search]", "a model's id, or part of one")
  .addOption(new Option("--kind <kind>", "only this kind").choices(Kind.options))
  .option("--online", "only those with a GPU online")
  .action(models);
