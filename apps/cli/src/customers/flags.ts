import { CustomerChanges, type Pricing, parseInput, type UnitPrice } from "@capstan/protocol";
import { type Command, InvalidArgumentError, Option } from "commander";
import { UsageError } from "../terminal/exit.ts";
import { parseNumber, parsePrice } from "../terminal/options.ts";

/** The value with which `--markup` and `--price` remove what they would otherwise set. */
const NONE = "none";

export interface PriceFlags {
  markup?: number | typeof NONE;
  price?: [model: string, price: UnitPrice | typeof NONE][];
}

export interface CustomerFlags extends PriceFlags {
  name?: string;
  prepaid?: boolean;
  lowBalance?: number;
  policy?: unknown;
  metadata?: unknown;
  pause?: true;
  resume?: true;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new InvalidArgumentError("It must be JSON.");
  }
}

function parseModelPrice(text: string, earlier: PriceFlags["price"] = []): PriceFlags["price"] {
  const [, model, price] = /^(.+)=(.+)$/.exec(text) ?? [];
  if (!model || !price) throw new InvalidArgumentError("It must be like capstan/test-video=0.05.");
  return [...earlier, [model.toLowerCase(), price === NONE ? NONE : parsePrice(price)]];
}

export const addPriceOptions = (command: Command): Command =>
  command
    .option("--markup <percent>", "what to add to list prices, or none", (text) =>
      text === NONE ? NONE : parseNumber(text),
    )
    .option(
      "--price <model=usd>",
      "one unit's price, INPUT:OUTPUT for text, or none. May be repeated",
      parseModelPrice,
    );

export const addCustomerOptions = (command: Command): Command =>
  addPriceOptions(command.option("--name <name>", "what to call it"))
    .option("--prepaid", "admit only the jobs that its wallet covers")
    .option("--no-prepaid", "stop using its wallet")
    .option("--low-balance <usd>", "send customer.balance_low below this balance", parseNumber)
    .option("--policy <json>", "the fields of its policy to set. The others stay", parseJson)
    .option("--metadata <json>", "your own data about it, replaced whole", parseJson)
    .option("--pause", "refuse its keys and tokens")
    .addOption(new Option("--resume", "let them in again").conflicts("pause"));

export const changesPrices = ({ markup, price }: PriceFlags): boolean =>
  markup !== undefined || price !== undefined;

/** Returns the prices with the flags applied, or null if none is left. The API replaces prices whole. */
export function applyPriceFlags(pricing: Pricing | null, { markup, price = [] }: PriceFlags): Pricing | null {
  const models = new Map(Object.entries(pricing?.models ?? {}));
  for (const [model, usd] of price) {
    if (usd !== NONE) models.set(model, usd);
    else if (!models.delete(model)) throw new UsageError(`There is no price for ${model} to remove.`);
  }
  const markup_percent = markup === NONE ? undefined : (markup ?? pricing?.markup_percent);
  if (models.size > 0) return { markup_percent, models: Object.fromEntries(models) };
  return markup_percent === undefined ? null : { markup_percent };
}

/** Returns the request that changes what the flags name, and nothing else. `pricing` is the customer's at present. */
export function toChanges(flags: CustomerFlags, pricing: Pricing | null): CustomerChanges {
  const { name, prepaid, lowBalance: low_balance_usd, policy, metadata } = flags;
  const changes = {
    name: name === "" ? null : name,
    prepaid,
    low_balance_usd,
    policy,
    metadata,
    paused: flags.resume ? false : flags.pause,
    pricing: changesPrices(flags) ? applyPriceFlags(pricing, flags) : undefined,
  };
  return parseInput(CustomerChanges, { ...changes, merge: true });
}
