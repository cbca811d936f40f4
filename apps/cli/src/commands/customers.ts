import { CapstanError, formatUsd, LIMITS } from "@capstan/protocol";
import { type Capstan, type Customer, paginate, sleep, type WalletEntry } from "@capstan/sdk";
import { Command, InvalidArgumentError } from "commander";
import { connectWithRole, createClientCommand, type GatewayFlags } from "../config/gateway.ts";
import {
  addCustomerOptions,
  addPriceOptions,
  applyPriceFlags,
  type CustomerFlags,
  changesPrices,
  type PriceFlags,
  toChanges,
} from "../customers/flags.ts";
import { describePricing, printCustomer, printCustomers, printEntries } from "../customers/print.ts";
import { confirm } from "../terminal/confirm.ts";
import { UsageError } from "../terminal/exit.ts";
import { formatExamples, parseCount, parseList, parseNumber } from "../terminal/options.ts";
import { printJson, printNote, stripControlCharacters } from "../terminal/print.ts";
import { listKeys, printNewKey } from "./keys.ts";

const MAX_ENTRIES = 100_000;
const ERASURE_POLL_MS = 250;
const ERASURE_WAIT_MS = 60_000;

const asMaster = ({ url }: GatewayFlags): Capstan => connectWithRole(url, "master");

const printResult = (customer: Customer, { json }: GatewayFlags): void =>
  json ? printJson(customer) : printCustomer(customer);

async function list(flags: GatewayFlags): Promise<void> {
  const { customers } = asMaster(flags);
  const data = await Array.fromAsync(paginate((page) => customers.list({ ...page, limit: LIMITS.pageSize })));
  if (flags.json) printJson({ object: "list", data, has_more: false, next_cursor: null });
  else printCustomers(data);
}

const show = async (id: string, flags: GatewayFlags): Promise<void> =>
  printResult(await asMaster(flags).customers.get(id), flags);

async function create(customer_id: string, flags: GatewayFlags & CustomerFlags): Promise<void> {
  const [changes, { customers }] = [toChanges(flags, null), asMaster(flags)];
  if ((await customers.list({ customer_id })).data.length > 0)
    throw new Error(`You already have a customer ${customer_id}. \`capstan customers update\` changes it.`);
  printResult(await customers.upsert({ customer_id, ...changes }), flags);
}

async function update(id: string, flags: GatewayFlags & CustomerFlags): Promise<void> {
  const { customers } = asMaster(flags);
  const changes = toChanges(flags, changesPrices(flags) ? (await customers.get(id)).pricing : null);
  if (Object.entries(changes).every(([field, value]) => field === "merge" || value === undefined))
    throw new UsageError("Say what to change, as with --name or --markup.");
  printResult(await customers.update(id, changes), flags);
}

async function prices(flags: GatewayFlags & PriceFlags): Promise<void> {
  const client = asMaster(flags);
  const account = await client.account();
  const { pricing } = changesPrices(flags)
    ? await client.updateAccount({ pricing: applyPriceFlags(account.pricing, flags) })
    : account;
  if (flags.json) printJson({ pricing });
  else if (pricing) console.log(stripControlCharacters(describePricing(pricing)));
  else printNote("There are no default prices, so a customer with none of its own is charged what you pay.");
}

/** A comma is refused, since it could be a decimal point or a separator of thousands. */
function parseAmount(text: string): number {
  if (!/^-?(\d+\.?\d*|\.\d+)$/.test(text))
    throw new InvalidArgumentError("It must be dollars, such as 10 or -2.50.");
  return Number(text);
}

async function credit(
  id: string,
  amount_usd: number,
  flags: GatewayFlags & { reason?: string; idempotencyKey?: string },
): Promise<void> {
  const [{ customers }, { reason, idempotencyKey }] = [asMaster(flags), flags];
  const entry = await customers.credit(id, { amount_usd, reason }, { idempotencyKey });
  if (flags.json) printJson(entry);
  else console.log(`The balance is ${formatUsd((await customers.wallet(id)).balance_usd)}.`);
}

async function entries(id: string, flags: GatewayFlags & { limit: number }): Promise<void> {
  const { customers } = asMaster(flags);
  const limit = Math.min(flags.limit, LIMITS.pageSize);
  const data: WalletEntry[] = [];
  for await (const entry of paginate((page) => customers.walletEntries(id, { ...page, limit })))
    if (data.push(entry) === flags.limit) break;
  if (flags.json) printJson({ object: "list", data });
  else printEntries(data);
}

async function keys(id: string, flags: GatewayFlags & { create?: true | string }): Promise<void> {
  const { customers } = asMaster(flags);
  if (flags.create === undefined) return listKeys({ ...flags, customer: (await customers.get(id)).id });
  printNewKey(
    await customers.createKey(id, { name: flags.create === true ? undefined : flags.create }),
    flags,
  );
}

async function token(
  customer_id: string,
  flags: GatewayFlags & { expiresIn?: number; model?: string[]; maxSpend?: number; origin?: string[] },
): Promise<void> {
  const { expiresIn: expires_in, model: models, maxSpend: max_spend_usd, origin: origins } = flags;
  const made = await connectWithRole(flags.url).tokens.create({
    customer_id,
    expires_in,
    models,
    max_spend_usd,
    origins,
  });
  printNote(`This token works until ${made.expires_at.slice(0, 16).replace("T", " ")} UTC.`);
  if (flags.json) printJson(made);
  else console.log(made.token);
}

const describeFunds = (customer: Customer | undefined): string =>
  customer?.balance_usd
    ? ` Its wallet still has ${formatUsd(customer.balance_usd)}, which stays under ${customer.id}.`
    : "";

async function remove(id: string, flags: GatewayFlags & { yes?: true }): Promise<void> {
  const { customers } = asMaster(flags);
  const customer = await customers.get(id);
  if (!flags.yes)
    await confirm(`Delete ${customer.customer_id}, and revoke its keys?${describeFunds(customer)}`);
  const deleted = await customers.delete(customer.id);
  if (flags.json) return printJson(deleted);
  console.log(`${deleted.id} is deleted.${describeFunds(customer)}`);
  printNote("Its prompts and media stay until they expire. `capstan customers erase` removes them.");
}

async function erase(id: string, flags: GatewayFlags & { yes?: true }): Promise<void> {
  const { customers } = asMaster(flags);
  // A customer that has been deleted can still be erased.
  const customer = await customers.get(id).catch((error) => {
    if (error instanceof CapstanError && error.code === "not_found") return undefined;
    throw error;
  });
  if (!flags.yes)
    await confirm(
      `Erase the prompts, media, names and metadata of ${id} for good?${describeFunds(customer)}`,
    );
  let erasure = await customers.erase(id);
  for (const untilMs = Date.now() + ERASURE_WAIT_MS; erasure.status === "erasing" && Date.now() < untilMs; ) {
    await sleep(ERASURE_POLL_MS);
    erasure = await customers.getErasure(erasure.id);
  }
  if (flags.json) printJson(erasure);
  else if (erasure.status === "erased") console.log(`${erasure.id} is erased.${describeFunds(customer)}`);
  else
    console.log(
      `${erasure.id} is still being erased. Run \`capstan customers erase ${erasure.id}\` to wait again.`,
    );
}

const EXAMPLES = {
  list: "capstan customers list",
  create: 'capstan customers create acme --name "Acme Ltd" --markup 50 --prepaid',
  show: "capstan customers show acme",
  update: "capstan customers update acme --price capstan/test-video=0.05",
  prices: "capstan customers prices --markup 30",
  credit: 'capstan customers credit acme 20 --reason "Order 1042" --idempotency-key order-1042',
  entries: "capstan customers entries acme",
  keys: "capstan customers keys acme --create Production",
  token: "capstan customers token acme --max-spend 1 --origin https://app.example.com",
  delete: "capstan customers delete acme",
  erase: "capstan customers erase acme",
};

const createCommand = (name: keyof typeof EXAMPLES, description: string): Command =>
  createClientCommand(name, description, [EXAMPLES[name]]);

const createCustomerCommand = (name: keyof typeof EXAMPLES, description: string): Command =>
  createCommand(name, description).argument("<id>", "your own id for the customer");

export const customersCommand = new Command("customers")
  .description("Manage those you resell to, with their prices and funds.")
  .addHelpText(
    "after",
    `\nThese need a master key, except that token needs an inference key.\n${formatExamples(Object.values(EXAMPLES))}`,
  )
  .addCommand(createCommand("list", "List customers.").action(list), { isDefault: true })
  .addCommand(addCustomerOptions(createCustomerCommand("create", "Create a customer.")).action(create))
  .addCommand(createCustomerCommand("show", "Show a customer's prices, funds and limits.").action(show))
  .addCommand(
    addCustomerOptions(
      createCustomerCommand("update", "Change what the flags name, and nothing else."),
    ).action(update),
  )
  .addCommand(
    addPriceOptions(createCommand("prices", "Show or change the default prices for all customers.")).action(
      prices,
    ),
  )
  .addCommand(
    createCustomerCommand("credit", "Add funds to a prepaid customer's wallet.")
      .argument("<usd>", "the amount. A negative one takes funds out", parseAmount)
      .option("--reason <text>", "what it is for, which the customer can read")
      .option("--idempotency-key <key>", "a repeat with the same key changes nothing")
      .action(credit),
  )
  .addCommand(
    createCustomerCommand("entries", "List a wallet's entries, newest first.")
      .option("--limit <count>", "how many", parseCount(MAX_ENTRIES), 20)
      .action(entries),
  )
  .addCommand(
    createCustomerCommand("keys", "List a customer's keys, or create one.")
      .option("--create [name]", "create a key, and print its secret")
      .action(keys),
  )
  .addCommand(
    createCustomerCommand("token", "Print a token for a customer's browser.")
      .option(
        "--expires-in <seconds>",
        "how long it works (default: an hour)",
        parseCount(LIMITS.tokenSeconds),
      )
      .option("--model <id>", "allow only this model. May be repeated", parseList)
      .option("--max-spend <usd>", "the most that its jobs may cost", parseNumber)
      .option("--origin <origin>", "allow only this site's pages. May be repeated", parseList)
      .action(token),
  )
  .addCommand(
    createCustomerCommand("delete", "Delete a customer, and revoke its keys.")
      .option("--yes", "do not ask first")
      .action(remove),
  )
  .addCommand(
    createCustomerCommand("erase", "Delete a customer, and erase its prompts, media, names and metadata.")
      .option("--yes", "do not ask first")
      .action(erase),
  );
