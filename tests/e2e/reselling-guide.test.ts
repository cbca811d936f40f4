import { DatabaseSync } from "node:sqlite";
import * as sdk from "@capstan/sdk";
import { expect, test } from "vitest";
import { openaiFor, useTextServer } from "../support/buying/clients.ts";
import { readSnippets } from "../support/guides.ts";
import { SMALL } from "../support/market.ts";
import { Program } from "../support/process.ts";
import { useDemoAgent } from "../support/selling/demo-agent.ts";
import { startReceiver } from "../support/stand-ins/receiver.ts";
import { StripeApi } from "../support/stand-ins/stripe/api.ts";
import { connectClient } from "../support/stand-ins/stripe/client.ts";
import { eventually, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();
useDemoAgent(market);
useTextServer(market);

const DAY_MS = 86_400_000;
const blocks = (language: string, page = "reselling") => readSnippets(`docs/${page}.md`, language);

async function runShell(commands: string[], env) {
  const shell = new Program("sh", ["-ec", commands.join("")], { env });
  expect([await shell.exited, shell.stdout]).toEqual([0, expect.not.stringContaining('"error":{')]);
  return shell.stdout;
}

/** Loads the guide's JavaScript as one program, with its table in SQLite. */
function loadServer(env, secret: string, stripe) {
  const db = new DatabaseSync(":memory:");
  db.exec(blocks("sql")[0]);
  const sql = async (parts, ...values) => db.prepare(parts.join("?")).all(...values);
  const code = blocks("js")
    .join("")
    .replace(/^import (.*) from "capstan";$/m, "const $1 = sdk;");
  const names = "{ sdk, process, sql, secret, stripe }";
  const program = new Function(names, `${code}; return { handleWebhook, closeMonth, forwardLines };`);
  return { db, ...program({ sdk, process: { env }, sql, secret, stripe }) };
}

/** Stripe, set up as the guide says, with a clock to move and replies to lose. */
function openStripe() {
  const wire = { aheadMs: 0, losesReplies: false };
  const api = new StripeApi(() => Date.now() + wire.aheadMs);
  api.meters.names.add("capstan_micros");
  api.objects.set("cus_Acme", { id: "cus_Acme", object: "customer" });
  const client = connectClient(api, async (answer) => {
    const reply = answer();
    if (wire.losesReplies) throw new Error("The reply was lost");
    return reply;
  });
  return { wire, client, meters: api.meters };
}

test("the guides' code bills each unit at the customer's price, once, by invoice and through Stripe's meter", async () => {
  const [reseller, receiver, start] = [await market.organization(), await startReceiver(), new Date()];
  const { master } = reseller;
  const env = {
    CAPSTAN_URL: market.url,
    CAPSTAN_MASTER_KEY: reseller.secrets.master,
    HOOK_URL: receiver.url,
  };
  const sent = () => receiver.requests.flatMap(({ event }) => event.data.events);

  const output = await runShell(blocks("sh").slice(0, -2), env);
  expect(output).toContain('"remaining":49.94');
  const prepaidOutput = await runShell(blocks("sh", "prepaid-customers"), env);
  expect(JSON.parse(/\{"id":"txn_.*/.exec(prepaidOutput)[0])).toMatchObject(
    JSON.parse(blocks("json", "prepaid-customers")[0]),
  );

  // Besides the guide's video there are an image, a reply, a refunded video, and two jobs that nobody is invoiced for.
  const acme = reseller.forCustomer("acme");
  const video = { model: "capstan/test-video", input: SMALL };
  const chat = { model: "smollm2", messages: [{ role: "user", content: "Name a knot." }] };
  await master.customers.update("acme", {
    pricing: { markup_percent: 50, models: { smollm2: { input: 3, output: 20 } } },
  });
  const [refunded, { usage }] = await Promise.all([
    acme.generations.run(video),
    openaiFor(market, (await master.customers.createKey("acme")).key).chat.completions.create(chat),
    acme.generations.run({ model: "capstan/test-image", input: { prompt: "a kite", size: "256x256" } }),
    reseller.forCustomer("globex").generations.run(video),
    reseller.generations.run(video),
  ]);
  await market.operator.resolveReport(
    (await acme.generations.report(refunded.id, { reason: "other" })).id,
    "refund",
  );
  const owedMicros = 60_000 + 4500 + 3 * usage.prompt_tokens + 20 * usage.completion_tokens;

  await eventually(() => expect(sent()).toHaveLength(7));
  const [shown] = JSON.parse(blocks("json")[0]).data.events;
  const { idempotency_key, generation_id, customer, key_id, timestamp } = sent()[0];
  expect(sent()[0]).toEqual({ ...shown, idempotency_key, generation_id, customer, key_id, timestamp });

  const { wire, client, meters } = openStripe();
  const server = loadServer(env, /"secret":"([^"]+)"/.exec(output)[1], client);
  for (const { body, headers } of [...receiver.requests, ...receiver.requests])
    await server.handleWebhook(new Request(receiver.url, { method: "POST", body, headers }));
  const readLines = () =>
    server.db.prepare("SELECT count(*) AS lines, sum(micros) AS micros FROM invoice_lines").get();
  expect(readLines()).toEqual({ lines: 5, micros: owedMicros });

  // Closing the month makes up for a webhook that was missed.
  server.db.exec(`DELETE FROM invoice_lines WHERE id = '${idempotency_key}'`);
  const end = new Date();
  await expect(server.closeMonth(start, end.getTime() + DAY_MS)).rejects.toThrow("not complete");
  expect(await eventually(() => server.closeMonth(start, end))).toEqual([{ customer_id: "acme", cents: 6 }]);
  expect(readLines()).toEqual({ lines: 5, micros: owedMicros });

  // Stripe is first called when the lines are too old for their own timestamps, and its replies are lost.
  Object.assign(wire, { aheadMs: 40 * DAY_MS, losesReplies: true });
  await expect(server.forwardLines()).rejects.toThrow("tried again");
  wire.losesReplies = false;
  await server.forwardLines();
  wire.aheadMs += 2 * DAY_MS;
  await server.forwardLines();
  expect([meters.quantity("capstan_micros", "cus_Acme"), meters.lateErrors]).toEqual([owedMicros, []]);

  const reports = await runShell(blocks("sh").slice(-2), env);
  expect(reports).toContain(JSON.stringify(sent()[0]));
  expect(reports).toMatch(/"\d{4}-\d\d","acme",2,2,2,"second_720p",0.04,0.06,0.02/);
});
