import { isCommunityId, modelNamed } from "@capstan/catalog";
import { LIMITS, TextMode } from "@capstan/protocol";
import { z } from "zod";
import { type Server, serverOptions } from "../server.ts";
import { catalogIdOf, communityIdOf, isMediaName } from "./names.ts";

const Dialect = z.enum(["vllm-omni", "sglang", "generic"]);
type Dialect = z.output<typeof Dialect>;

export const OpenaiOptions = z.strictObject({
  ...serverOptions,
  // OpenAI's clients are given an address that ends in /v1, so owners write it that way too.
  url: serverOptions.url.transform((url) => url.replace(/\/v1$/, "")),
  model: z.string().optional(),
  dialect: Dialect.optional(),
  two_stage: z.boolean().default(false),
  modes: z.array(TextMode).min(1).optional(),
  slots: z.int().min(1).max(LIMITS.slotsPerAgent).default(4),
});
export type OpenaiOptions = z.output<typeof OpenaiOptions>;

const Card = z.object({ id: z.string(), root: z.string().nullish(), owned_by: z.string().nullish() });
type Card = z.output<typeof Card>;

export interface Served {
  /** The catalog's id, or a community model's. */
  model: string;
  /** The server's, if it gives one. */
  name: string | undefined;
  dialect: Dialect;
}

/** `id` may be an alias, and `root` is then what was loaded. */
const modelOf = ({ id, root }: Card) => catalogIdOf(root ?? "") ?? catalogIdOf(id);

function dialectOf(owner: string): Dialect {
  if (owner.startsWith("vllm")) return "vllm-omni";
  return owner === "sglang" ? "sglang" : "generic";
}

async function cardsOf(server: Server, signal: AbortSignal): Promise<Card[]> {
  const response = await server.request("/v1/models", { signal });
  // Early builds of SGLang have no such route, so the one that matters must show that this is the right server.
  if (response.status === 404) {
    await response.body?.cancel();
    await server.json("/v1/videos?limit=1", z.object({ data: z.array(z.unknown()) }), { signal });
    return [];
  }
  return (
    (await server.read("/v1/models", response, z.object({ data: z.array(Card).nullable() }), signal)).data ??
    []
  );
}

/** Every text model under its own name, or one of them under the name that the owner chose. */
function textModelsOf(server: Server, cards: Card[], chosen: string | undefined): Served[] {
  const served = (model: string, { id: name }: Card): Served => ({ model, name, dialect: "generic" });
  if (chosen === undefined) {
    const named = cards.map((card) => [communityIdOf(card.id), card] as const);
    return [...new Map(named)]
      .flatMap(([model, card]) => (model ? [served(model, card)] : []))
      .slice(0, LIMITS.offersPerPoll);
  }
  const card =
    cards.find(({ id }) => communityIdOf(id) === chosen) ?? (cards.length === 1 ? cards[0] : undefined);
  if (card) return [served(chosen, card)];
  const has = cards.map(({ id }) => communityIdOf(id)).join(", ") || "none";
  throw new Error(`${server.label} has no model ${chosen}. It has: ${has}.`);
}

/** What the server makes and how it is spoken to. What the owner says wins over what it says. */
export async function findServed(
  server: Server,
  options: OpenaiOptions,
  signal: AbortSignal,
): Promise<Served[]> {
  const cards = await cardsOf(server, signal);
  const chosen = options.model && modelNamed(options.model).id;
  if (chosen && isCommunityId(chosen)) return textModelsOf(server, cards, chosen);

  const known = cards.filter(modelOf);
  const card = known.find((each) => modelOf(each) === chosen) ?? known[0] ?? cards[0];
  const model = chosen ?? (card && modelOf(card));
  if (model) return [{ model, name: card?.id, dialect: options.dialect ?? dialectOf(card?.owned_by ?? "") }];

  const text = textModelsOf(
    server,
    cards.filter(({ id, root }) => !isMediaName(`${id} ${root}`)),
    undefined,
  );
  if (text.length > 0) return text;
  const found = card ? `serves "${card.id}", which matches no single catalog model` : "names no model";
  throw new Error(`${server.label} ${found}. Set model to the catalog id of what it serves.`);
}
