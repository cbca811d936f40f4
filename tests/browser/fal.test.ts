import { once } from "node:events";
import { createServer } from "node:http";
import { build } from "esbuild";
import { expect, onTestFinished, test } from "vitest";
import { falBuyer } from "../support/buying/fal.ts";
import { MODEL } from "../support/market.ts";
import { makeImage } from "../support/media/video.ts";
import { deliver } from "../support/selling/provider.ts";
import { useSharedMarket } from "../support/suite.ts";
import { useBrowser } from "./suite.ts";

const market = useSharedMarket();
const open = useBrowser(market);

/** Serves an empty page with fal's client, on an origin of its own. */
async function startSite() {
  const { outputFiles } = await build({
    stdin: { contents: 'globalThis.fal = require("@fal-ai/client").fal;', resolveDir: import.meta.dirname },
    bundle: true,
    write: false,
  });
  const server = createServer((request, response) => {
    const isScript = request.url === "/fal.js";
    response.setHeader("Content-Type", isScript ? "text/javascript" : "text/html");
    response.setHeader("Content-Security-Policy", `connect-src ${market.url}`);
    response.end(isScript ? outputFiles[0].text : '<script src="/fal.js"></script>');
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

test("fal's client uploads, streams the status and reads an error from another origin, with a browser token", async () => {
  const [{ buyer, provider, input, jobs, expectJobs }, site] = [await falBuyer(market), await startSite()];
  await buyer.master.customers.upsert({ customer_id: "acme" });
  const { token } = await buyer.tokens.create({ customer_id: "acme", origins: [site] });
  const page = await open();
  await page.goto(site);

  const [{ result, refusal }] = await Promise.all([
    page.evaluate(
      async ({ token, url, model, input, picture }) => {
        const { fal } = globalThis;
        fal.config({ credentials: token, proxyUrl: { url, when: "always" } });
        const image_url = new File([new Uint8Array(picture)], "kite.png", { type: "image/png" });
        return {
          result: await fal.subscribe(model, { input: { ...input, image_url }, mode: "streaming" }),
          refusal: await fal.queue
            .submit(model, { input, webhookUrl: location.href })
            .catch(({ message }) => message),
        };
      },
      {
        token,
        url: `${market.url}/fal/proxy`,
        model: MODEL,
        input,
        picture: [...makeImage(320, 180, "red")],
      },
    ),
    provider.take().then(deliver),
  ]);

  expect(result.data.video.width).toBe(320);
  expect(await jobs()).toMatchObject([{ id: result.requestId, customer_id: "acme", mode: "image_to_video" }]);
  expect(refusal).toContain("A token cannot set");
  expect(page.errors.splice(0)).toEqual([expect.stringContaining("403")]);
  await expectJobs("completed");
});
