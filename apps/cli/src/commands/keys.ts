import { LIMITS, Role } from "@capstan/protocol";
import { type NewKey, paginate } from "@capstan/sdk";
import { Command, Option } from "commander";
import { connectWithRole, createClientCommand, type GatewayFlags } from "../config/gateway.ts";
import { UsageError } from "../terminal/exit.ts";
import { formatExamples, parseNumber } from "../terminal/options.ts";
import { printJson, printNote, printTable } from "../terminal/print.ts";

export function printNewKey(made: NewKey, { json }: GatewayFlags): void {
  printNote(`This is the secret of ${made.id}. It is not shown again.`);
  if (json) printJson(made);
  else console.log(made.key);
}

export async function listKeys({ url, json, customer }: GatewayFlags & { customer?: string }): Promise<void> {
  const { keys } = connectWithRole(url, "master");
  const data = await Array.fromAsync(
    paginate((page) => keys.list({ ...page, customer, limit: LIMITS.pageSize })),
  );
  if (json) return printJson({ object: "list", data, has_more: false, next_cursor: null });
  printTable(
    data,
    {
      ID: ({ id }) => id,
      NAME: ({ name }) => name,
      ROLE: ({ role }) => role,
      CUSTOMER: ({ customer_id }) => customer_id,
      STATUS: ({ status }) => status,
      "LAST USED": ({ last_used_at }) => last_used_at?.slice(0, 16),
    },
    "There are no keys. Make one with `capstan keys create`.",
  );
}

async function create(
  flags: GatewayFlags & { role: Role; name?: string; customer?: string; expires?: string },
): Promise<void> {
  const { role, name, customer, expires: expires_at } = flags;
  if (customer !== undefined && role !== "inference")
    throw new UsageError("A customer's key is always an inference key.");
  const { keys, customers } = connectWithRole(flags.url, "master");
  printNewKey(
    await (customer === undefined
      ? keys.create({ role, name, expires_at })
      : customers.createKey(customer, { name, expires_at })),
    flags,
  );
}

async function rotate(id: string, flags: GatewayFlags & { overlap: number }): Promise<void> {
  printNewKey(
    await connectWithRole(flags.url, "master").keys.rotate(id, { overlap_seconds: flags.overlap }),
    flags,
  );
}

async function revoke(id: string, { url, json }: GatewayFlags): Promise<void> {
  const revoked = await connectWithRole(url, "master").keys.revoke(id);
  if (json) printJson(revoked);
  else console.log(`${revoked.id} is revoked.`);
}

const EXAMPLES = {
  list: "capstan keys list",
  create: 'capstan keys create --role provider --name "Garage rig"',
  rotate: "capstan keys rotate key_… --overlap 3600",
  revoke: "capstan keys revoke key_…",
};

export const keysCommand = new Command("keys")
  .description("List, create, rotate and revoke keys.")
  .addHelpText("after", `\nThese need a master key.\n${formatExamples(Object.values(EXAMPLES))}`)
  .addCommand(
    createClientCommand("list", "List keys.", [EXAMPLES.list])
      .option("--customer <id>", "only this customer's")
      .action(listKeys),
    { isDefault: true },
  )
  .addCommand(
    createClientCommand("create", "Create a key, and print its secret.", [EXAMPLES.create])
      .addOption(new Option("--role <role>", "what it may do").choices(Role.options).default("inference"))
      .option("--name <name>", "what to call it")
      .option("--customer <id>", "make it for this customer")
      .option("--expires <date>", "when it stops working")
      .action(create),
  )
  .addCommand(
    createClientCommand("rotate", "Replace a key's secret, and print the new one.", [EXAMPLES.rotate])
      .argument("<id>", "the key's id")
      .option("--overlap <seconds>", "how long the old secret goes on working", parseNumber, 0)
      .action(rotate),
  )
  .addCommand(
    createClientCommand("revoke", "Revoke a key, for good.", [EXAMPLES.revoke])
      .argument("<id>", "the key's id")
      .action(revoke),
  );
