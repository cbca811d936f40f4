import { z } from "zod";
import { Kind, Mode, Unit } from "../kinds/index.ts";
import { UnitPrice } from "../money/amounts.ts";
import { Figures, Standing } from "./standing.ts";

export const License = z.object({ name: z.string(), url: z.string(), summary: z.string() });
export type License = z.infer<typeof License>;

export const LiveOffer = z
  .object({
    provider: z.string(),
    provider_name: z.string(),
    standing: Standing,
    model: z.string(),
    gpu: z.string().nullable(),
    price_usd: UnitPrice,
    modes: z.array(Mode),
    max_pixels: z.int().nullable(),
    max_side: z.int().nullable(),
    max_frames: z.int().nullable(),
    max_latent_tokens: z.int().nullable(),
    max_clips: z.int().nullable(),
    loras: z.array(z.string()),
    warm: z.boolean(),
    checkable: z.boolean().describe("Whether its jobs can be spot-checked for the right model and prompt."),
    slots: z.int(),
    busy_slots: z.int(),
    figures: Figures,
  })
  .meta({ id: "LiveOffer", description: "One online agent's terms for one model." });
export type LiveOffer = z.infer<typeof LiveOffer>;

export const Model = z
  .object({
    id: z.string(),
    object: z.literal("model"),
    created: z.int().describe("Unix seconds."),
    owned_by: z.string(),
    name: z.string(),
    description: z.string(),
    kind: Kind,
    modes: z.array(Mode),
    input_schema: z.record(z.string(), z.unknown()).describe("JSON Schema of `input`."),
    pricing: z.object({
      unit: Unit,
      price_usd: UnitPrice.describe(
        "The list price: the default ceiling and the default ask. A customer with prices of its own is shown those.",
      ),
      lowest_ask_usd: UnitPrice.nullable(),
    }),
    community: z.boolean().describe("Announced by a provider, and listed only while it is served."),
    license: License.nullable(),
    offers: z.array(LiveOffer),
    queue: z.object({ waiting: z.int(), running: z.int(), providers_online: z.int(), gpus_online: z.int() }),
    figures: Figures,
  })
  .meta({ id: "Model" });
export type Model = z.infer<typeof Model>;

export const Provider = z
  .object({
    id: z.string(),
    object: z.literal("provider"),
    name: z.string(),
    standing: Standing,
    figures: Figures,
    running: z.int(),
    agents_online: z.int(),
    models: z.array(z.string()),
    offers: z.array(LiveOffer),
  })
  .meta({ id: "Provider" });
export type Provider = z.infer<typeof Provider>;

export const Health = z.object({ status: z.literal("ok") });
export type Health = z.infer<typeof Health>;
