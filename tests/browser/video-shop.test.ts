import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { expect, test } from "vitest";
import { steadyPort } from "../support/market.ts";
import { Program, ROOT, scratchFolder } from "../support/process.ts";
import { deliver } from "../support/selling/provider.ts";
import { eventually, useSharedMarket } from "../support/suite.ts";
import { fill, press, see, useBrowser } from "./suite.ts";

const market = useSharedMarket();
const open = useBrowser(market);

test("the example shop sells a video to a prepaid customer with a token, and writes its invoice line once", async () => {
  const [reseller, provider, port] = [
    await market.organization(),
    await market.provider(),
    await steadyPort(),
  ];
  const [url, database] = [`http://127.0.0.1:${port}`, join(scratchFolder(), "invoices.sqlite")];
  const env = {
    CAPSTAN_URL: market.url,
    CAPSTAN_API_KEY: reseller.secrets.inference,
    CAPSTAN_MASTER_KEY: reseller.secrets.master,
    PORT: String(port),
    SHOP_DATABASE: database,
  };
  async function startShop() {
    const program = new Program(process.execPath, [join(ROOT, "examples/video-shop/server.ts")], { env });
    await program.prints(/is open/);
    return program;
  }
  const shop = await startShop();
  const page = await open();
  const credentials = new Set<string>();
  page.on("request", (request) => credentials.add(request.headers().authorization?.slice(0, 17) ?? "none"));
  const balance = page.getByLabel("Balance");

  // Two seconds at a quarter of 720p list at $0.01.
  await page.goto(url);
  await fill(page, { "What should the video show?": "a kite over dunes" });
  await press(page, "Buy a video for $0.015");
  await see(page.getByRole("alert")).toContainText("$0.015");
  expect(page.errors.splice(0)).toEqual([expect.stringContaining("402")]);

  await press(page, "Add $1");
  await see(balance).toHaveText("$1.00");
  await press(page, "Buy a video for $0.015");
  await deliver(await provider.take());
  await see(page.locator("video")).toHaveJSProperty("videoWidth", 640);
  await see(balance).toHaveText("$0.985");

  const [[job], [customer]] = [
    (await reseller.generations.list()).data,
    (await reseller.master.customers.list()).data,
  ];
  await see(page.getByRole("row", { name: job.id })).toContainText("$0.015");
  if (process.env.SCREENSHOTS)
    await page.screenshot({ path: join(process.env.SCREENSHOTS, "video-shop.png") });
  expect(credentials).toEqual(new Set(["none", "Bearer cap_token_"]));
  expect((await reseller.account()).balance_usd).toBe(9.99);
  await page.goto("about:blank");

  // The shop restarts, is sent the same event again, and is then sent an event that Capstan did not sign.
  await shop.crash();
  await startShop();
  const { webhooks } = reseller.master;
  const [delivery] = (await webhooks.deliveries()).data;
  const { event } = await webhooks.delivery(delivery.id);
  await webhooks.replay(delivery.id);
  await eventually(async () => {
    const attempts = (await webhooks.deliveries()).data.flatMap((each) => each.attempts);
    expect(attempts.map(({ status_code }) => status_code)).toEqual([200, 200]);
  });
  const unsigned = { ...event, data: { events: [{ ...event.data.events[0], idempotency_key: "another" }] } };
  expect((await fetch(`${url}/webhook`, { method: "POST", body: JSON.stringify(unsigned) })).status).toBe(
    400,
  );

  using db = new DatabaseSync(database, { readOnly: true });
  expect(db.prepare("SELECT * FROM invoice_lines").all()).toMatchObject([
    { customer_id: customer.customer_id, generation_id: job.id, price_micros: 15_000, cost_micros: 10_000 },
  ]);
});
