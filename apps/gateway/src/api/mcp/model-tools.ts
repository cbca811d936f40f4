import { findAlias } from "@capstan/catalog";
import { Kind, Model, UnitPrice } from "@capstan/protocol";
import { z } from "zod";
import { listModels, readModel } from "../catalog/markets.ts";
import { READ_ONLY, tool } from "./tool.ts";

const MAX_MODELS = 50;
const MAX_LORAS = 100;

const ModelSummary = Model.pick({ id: true, name: true, description: true, kind: true, modes: true }).extend({
  unit: Model.shape.pricing.shape.unit.describe(
    "What a price is for. `second_720p` is a second of 720p video.",
  ),
  price_usd: UnitPrice.describe("The most that a unit costs by default."),
  lowest_ask_usd: UnitPrice.nullable().describe("The cheapest offer now."),
  providers_online: z.int().describe("With none, a job waits until one comes."),
  jobs_waiting: z.int(),
  community: z.boolean().describe("Whether a provider announced it and chose its name."),
});

const summarize = (model: Model): z.infer<typeof ModelSummary> => ({
  ...model,
  ...model.pricing,
  providers_online: model.queue.providers_online,
  jobs_waiting: model.queue.waiting,
});

function hasWords({ id, name, description, modes }: Model, search: string): boolean {
  const text = [id, name, description, ...modes].join(" ").toLowerCase();
  return search
    .toLowerCase()
    .split(/\s+/)
    .every((word) => text.includes(word));
}

const findModels = tool({
  name: "find_models",
  title: "Find models",
  description:
    "Lists the video, image and text models that this key may use, with their prices. Those that a provider is serving now come first: prefer them.",
  annotations: READ_ONLY,
  input: z.strictObject({
    kind: Kind.optional(),
    search: z
      .string()
      .max(200)
      .default("")
      .describe(
        "Words that must all be in a model's id, name, description or modes, such as `image_to_video`.",
      ),
  }),
  output: z.object({ models: z.array(ModelSummary), total: z.int().describe("How many match.") }),
  async run({ context, caller }, { kind, search }) {
    const found = (await listModels(context.env, caller))
      .filter((model) => (kind === undefined || model.kind === kind) && hasWords(model, search))
      .map(summarize);
    const online = found.filter((model) => model.providers_online > 0);
    const models = [...online, ...found.filter((model) => model.providers_online === 0)].slice(0, MAX_MODELS);
    const rest =
      found.length > MAX_MODELS ? ` The first ${MAX_MODELS} are shown: narrow the search for more.` : "";
    const summary =
      found.length === 0
        ? "No model that this key may use matches. Try fewer words in `search`, or none."
        : `Models found: ${found.length}. With a provider online: ${online.length}.${rest}`;
    return { summary, data: { models, total: found.length } };
  },
});

const getModel = tool({
  name: "get_model",
  title: "Read a model",
  description:
    "Gives one model's licence and the JSON Schema of its `input`, with its defaults and bounds. Read it before you send more than a prompt.",
  annotations: READ_ONLY,
  input: z.strictObject({ model: z.string().min(1).max(200).describe("An id from `find_models`.") }),
  output: ModelSummary.extend({
    input_schema: Model.shape.input_schema,
    license: Model.shape.license,
    untrusted: z.object({
      loras: z.array(z.string()).describe("The names that providers gave their LoRAs."),
    }),
  }),
  async run({ context, caller }, input) {
    const id = findAlias(input.model, { mayBeText: true })?.model ?? input.model;
    const model = await readModel(context.env, caller, id);
    const loras = [...new Set(model.offers.flatMap((offer) => offer.loras))].slice(0, MAX_LORAS);
    return {
      summary: "`input_schema` describes the `input` of `price_generation` and `generate`.",
      data: { ...model, ...summarize(model), untrusted: { loras } },
    };
  },
});

export const modelTools = [findModels, getModel];
