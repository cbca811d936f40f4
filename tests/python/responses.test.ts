import { once } from "node:events";
import { join } from "node:path";
import { expect, test } from "vitest";
import { TEXT_USD, useTextServer } from "../support/buying/clients.ts";
import { useRelay } from "../support/buying/relay.ts";
import { readSnippets } from "../support/guides.ts";
import { makeImage } from "../support/media/video.ts";
import { ROOT } from "../support/process.ts";
import { runPython } from "../support/python.ts";
import { useDemoAgent } from "../support/selling/demo-agent.ts";
import { eventually, readCharges, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();
useDemoAgent(market);
const server = useTextServer(market);
const relay = useRelay(market);

server.scripts.set("hang", (_, response) => once(response, "close"));
// The client asks for the list of models once it has read the first word.
server.scripts.set("break", async (index) => {
  if (index > 0) await eventually(() => expect(relay.requests.map(({ url }) => url)).toContain("/v1/models"));
  return index === 0;
});

/** Runs a script that asserts what its client gets. Returns the buyer that paid for it. */
async function runScript(name: string, env: Record<string, string> = {}) {
  const buyer = await market.organization();
  await runPython("clients", [join(ROOT, "tests/python", name)], {
    ...relay.env,
    ...env,
    OPENAI_BASE_URL: `${relay.url}/v1`,
    OPENAI_API_KEY: buyer.secrets.inference,
    CAPSTAN_URL: relay.url,
    CAPSTAN_API_KEY: buyer.secrets.inference,
    PNG: makeImage(64, 36, "red").toString("base64"),
  });
  return buyer;
}

test.concurrent("OpenAI's Python client uses responses and files, and pays once for each reply", async () => {
  const buyer = await runScript("openai_responses.py");
  expect(await readCharges(buyer)).toEqual([...Array(6).fill(TEXT_USD), 0, 0]);
});

test.concurrent("LiteLLM makes text, embeddings, images and video, and pays once for each", async () => {
  const buyer = await runScript("litellm_client.py", {
    LITELLM_LOCAL_MODEL_COST_MAP: "True",
    GUIDE: readSnippets("docs/clients/litellm.md", "python").join("\n"),
  });
  const charges = await readCharges(buyer);
  const { data } = await buyer.generations.list({ limit: 100 });
  expect(data.toReversed().map(({ mode }, index) => [mode, charges[index] > 0])).toEqual([
    ...["chat", "text_to_image", "text_to_video"].map((mode) => [mode, true]),
    ...["chat", "chat", "chat", "chat", "chat", "embedding", "image_to_image"].map((mode) => [mode, true]),
    ["chat", false],
  ]);
});
