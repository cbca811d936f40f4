import { join } from "node:path";
import { expect, test } from "vitest";
import { useTextServer } from "../support/buying/clients.ts";
import { readSnippets } from "../support/guides.ts";
import { makeImage } from "../support/media/video.ts";
import { ROOT } from "../support/process.ts";
import { runPython } from "../support/python.ts";
import { startReceiver } from "../support/stand-ins/receiver.ts";
import { eventually, useMarket } from "../support/suite.ts";

const market = useMarket({ agent: true });
useTextServer(market);

const SCRIPT = join(ROOT, "tests/python/openai_client.py");

const python = (args: string[], env: Record<string, string>) => runPython("clients", args, env);

test("OpenAI's Python client chats, makes images and videos, gets typed errors and verifies a callback", async () => {
  const [buyer, receiver] = [await market.organization(), await startReceiver()];
  const env = {
    OPENAI_BASE_URL: `${market.url}/v1`,
    OPENAI_API_KEY: buyer.secrets.inference,
    HOOK_URL: receiver.url,
    PNG: makeImage(64, 36, "red").toString("base64"),
  };
  await python([SCRIPT, "chat", "images", "videos", "errors"], env);
  await eventually(() => expect(receiver.requests).toHaveLength(1));
  const [{ body, headers }] = receiver.requests;
  const { secret } = await buyer.master.webhooks.secret();
  await python([SCRIPT, "webhook"], { ...env, DELIVERY: JSON.stringify([body, headers, secret]) });
});

test("the Python snippet in docs/clients/openai.md runs", async () => {
  const env = { CAPSTAN_URL: market.url, CAPSTAN_API_KEY: market.ready.api_key };
  expect(await python(["-c", readSnippets("docs/clients/openai.md", "python").join("\n")], env)).toContain(
    "A bowline",
  );
});
