// Reads everything in this checkout that other people's programs and files are written against.
import { createHash } from "node:crypto";
import { globSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { GatewaySettings } from "@capstan/protocol";
import * as sdk from "@capstan/sdk";
import { z } from "zod";
import { BUILT_IN } from "../../agent/src/config/definitions.ts";
import { ACCOUNT_MIGRATIONS } from "../../apps/gateway/src/account/schema.ts";
import { QUEUE_MIGRATIONS } from "../../apps/gateway/src/queue/schema.ts";
import { SENDER_MIGRATIONS } from "../../apps/gateway/src/webhooks/schema.ts";
import type { Market } from "../support/market.ts";
import { CAPSTAN, Program, ROOT } from "../support/process.ts";

export const sha256 = (content: string | Buffer) => createHash("sha256").update(content).digest("hex");

async function readCommands() {
  const printer = new URL("print-commands.js", import.meta.url).href;
  const cli = new Program(process.execPath, ["--import", printer, CAPSTAN]);
  await cli.exited;
  return JSON.parse(cli.stdout);
}

/** Each member by its path, with the number of arguments that it declares before any that has a default. */
function membersOf(object: object, path: string): [string, number][] {
  const names = [...Object.keys(object), ...Object.getOwnPropertyNames(Object.getPrototypeOf(object))];
  return names
    .filter((name) => name !== "constructor")
    .flatMap((name) => {
      const value = object[name];
      if (typeof value === "object") return membersOf(value, `${path}.${name}`);
      return [[`${path}.${name}`, typeof value === "function" ? value.length : 0]];
    });
}

async function readSdk() {
  const index = readFileSync(join(ROOT, "packages/sdk/src/index.ts"), "utf8");
  const exported = [...index.matchAll(/export (?:type )?\{([^}]*)\}/g)].flatMap(([, list]) =>
    [...list.matchAll(/(\w+)\s*(?:,|$)/g)].map(([, name]) => name),
  );
  const client = new sdk.Capstan({ fetch: async () => Response.json({ lease: "lease" }) });
  const { lease } = await client.queue.next({ agent: { id: "agent" }, offers: [] });
  return Object.fromEntries([
    ...exported.filter((name) => !(name in sdk)).map((name) => [`type ${name}`, 0]),
    ...Object.entries(sdk).map(([name, value]) => [name, typeof value === "function" ? value.length : 0]),
    ...membersOf(client, "Capstan"),
    ...membersOf(lease, "Lease"),
  ]);
}

/** What an operator or a GPU owner may have written in a file or a variable. */
async function readSettings() {
  const schemaOf = (schema) => z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
  const settings = { gateway: schemaOf(GatewaySettings) };
  for (const [type, load] of Object.entries(BUILT_IN))
    settings[`${type} runtime`] = schemaOf((await load()).options);
  return settings;
}

function readMigrations() {
  const lists = { Account: ACCOUNT_MIGRATIONS, JobQueue: QUEUE_MIGRATIONS, WebhookSender: SENDER_MIGRATIONS };
  const objects = Object.entries(lists).flatMap(([object, list]) =>
    list.map((statements, index) => [`${object} ${index + 1}`, statements.join(";")]),
  );
  const files = globSync(join(ROOT, "apps/gateway/src/**/migrations/*.sql"));
  const postgres = files.map((path) => [basename(path), readFileSync(path, "utf8")]);
  return Object.fromEntries(
    [...objects, ...postgres].map(([name, sql]) => [name, sha256(sql.replace(/\s+/g, " "))]),
  );
}

export async function readInterface(market: Market) {
  return {
    openapi: (await market.http("GET", "/openapi.json")).json,
    commands: await readCommands(),
    sdk: await readSdk(),
    settings: await readSettings(),
    migrations: readMigrations(),
  };
}
