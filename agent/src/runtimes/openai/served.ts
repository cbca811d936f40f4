import { MODELS } from "@capstan/catalog";
import { z } from "zod";
import { type Server, serverOptions } from "../server.ts";

const Dialect = z.enum(["vllm-omni", "sglang", "generic"]);
type Dialect = z.output<typeof Dialect>;

export const OpenaiOptions = z.strictObject({
  ...serverOptions,
  // OpenAI's clients are given an address that ends in /v1, so owners write it that way too.
  url: serverOptions.url.transform((url) => url.replace(/\/v1$/, "")),
  model: z.enum(MODELS.map(({ id }) => id)).optional(),
  dialect: Dialect.optional(),
  two_stage: z.boolean().default(false),
});
export type OpenaiOptions = z.output<typeof OpenaiOptions>;

const Card = z.object({ id: z.string(), root: z.string().nullish(), owned_by: z.string().nullish() });
type Card = z.output<typeof Card>;

export interface Served {
  /** The catalog's id. */
  model: string;
  /** The server's, if it gives one. */
  name: string | undefined;
  dialect: Dialect;
}

/** From a repository's name or a folder's path, such as "diffusers/LTX-2.3-Distilled-Diffusers". */
function catalogIdOf(name: string): string | undefined {
  const [, version, rest = ""] = /.*ltx[-_]?(2(?:\.\d+)?)(?![\db.])([^/]*)/.exec(name.toLowerCase()) ?? [];
  // One repository holds both transformers of 2.5, so its name alone does not say which is served.
  if (version === "2.5" && !/distilled|dev/.test(rest)) return undefined;
  const id = `lightricks/ltx-${version}${rest.includes("distilled") ? "-distilled" : ""}`;
  return MODELS.find((model) => model.id === id)?.id;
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
  return (await server.read("/v1/models", response, z.object({ data: z.array(Card) }), signal)).data;
}

/** What the server renders and how it is spoken to. What the owner says wins over what it says. */
export async function findServed(
  server: Server,
  options: OpenaiOptions,
  signal: AbortSignal,
): Promise<Served> {
  const cards = await cardsOf(server, signal);
  const known = cards.filter(modelOf);
  const card = known.find((each) => modelOf(each) === options.model) ?? known[0] ?? cards[0];
  const model = options.model ?? (card && modelOf(card));
  if (!model) {
    const found = card ? `serves "${card.id}", which matches no single catalog model` : "names no model";
    throw new Error(`${server.label} ${found}. Set model to the catalog id of what it serves.`);
  }
  return { model, name: card?.id, dialect: options.dialect ?? dialectOf(card?.owned_by ?? "") };
}
