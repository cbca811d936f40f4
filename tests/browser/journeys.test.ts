import { readFileSync } from "node:fs";
import { dirname } from "node:path";
import { expect, test } from "vitest";
import { newUser, PASSWORD } from "../support/buying/users.ts";
import { jobFor, MODEL } from "../support/market.ts";
import { CAPSTAN, Program } from "../support/process.ts";
import { event, startGatedAgent } from "../support/selling/agents.ts";
import { deliver } from "../support/selling/provider.ts";
import { startReceiver, verifies } from "../support/stand-ins/receiver.ts";
import { useStripeMarket } from "../support/stand-ins/stripe.ts";
import { eventually } from "../support/suite.ts";
import { copyable, fact, fill, follow, press, see, useBrowser } from "./suite.ts";

const { market, stripe } = useStripeMarket();
const open = useBrowser(market);

test("a visitor finds a model, signs up, gets credit and generates a video, which plays and seeks", async () => {
  const page = await open();
  await page.route("https://checkout.example.com/*", async (route) => {
    const url = route.request().url();
    await stripe.send(stripe.payments.pay(url));
    await route.fulfill({
      status: 303,
      headers: { Location: stripe.objects.get(url.split("/").at(-1)).success_url },
    });
  });

  await page.goto("/");
  await page.getByRole("searchbox").fill("test pattern");
  await page.getByRole("radio", { name: "Video" }).check();
  await see(page.getByRole("listitem")).toHaveCount(1);
  await follow(page, "Test video");
  await fill(page, { Prompt: "a kite over dunes", Duration: "3" });
  await page.getByLabel("Aspect ratio").selectOption("16:9");
  await page.getByLabel("Resolution").selectOption("360p");

  await follow(page, "Sign up to generate");
  await fill(page, { Name: "New buyer", Email: "buyer@example.com", Password: PASSWORD });
  await press(page, "Create account");
  await follow(page, "Add credit");
  await press(page, "Continue to payment");
  await see(fact(page, "Available")).toHaveText("$20.00");

  await follow(page, "Models");
  await follow(page, "Test video");
  await see(page.getByLabel("Prompt", { exact: true })).toHaveValue("a kite over dunes");
  await see(page.getByRole("status", { name: "Price" })).toContainText("$0.015");
  await press(page, "Generate");
  const result = page.getByRole("region", { name: "Result" });
  await see(result).toContainText("Next in line");
  await press(result, "Cancel");
  await see(result).toContainText("Cancelled");

  await press(page, "Generate");
  await see(result).toContainText("No provider is online");
  const agent = await startGatedAgent(market, await market.provider());
  await see(result.getByRole("progressbar")).toBeVisible();
  await page.reload();
  await see(result.getByRole("progressbar")).toBeVisible();
  agent.allow();

  const video = result.locator("video");
  const state = () =>
    video.evaluate(({ currentTime, videoWidth, error }) => ({ plays: currentTime > 0, videoWidth, error }));
  await eventually(async () => expect(await state()).toEqual({ plays: true, videoWidth: 640, error: null }));
  const soughtTo = await video.evaluate(async (player) => {
    player.pause();
    player.currentTime = 2.5;
    await new Promise((resolve) => player.addEventListener("seeked", resolve, { once: true }));
    return player.currentTime;
  });
  expect(soughtTo).toBe(2.5);
  await see(page.getByTitle("Available credit")).toHaveText("$19.98");
  await follow(page, "Details");
  await see(fact(page, "Cost")).toHaveText("$0.015");
  agent.child.kill("SIGKILL");
});

test("a reseller creates a customer with a limit and a key, hits the limit, and sees the usage and the webhook", async () => {
  const [user, reseller, provider, receiver] = await Promise.all([
    newUser(market),
    market.organization(),
    market.provider(),
    startReceiver(),
  ]);
  await user.join(reseller, "admin");
  const page = await open(user);
  const dialog = page.getByRole("dialog");

  await page.goto("/webhooks");
  await press(page, "Add endpoint");
  await fill(dialog, { URL: receiver.url });
  await press(dialog, "Add");
  const secret = await copyable(page, "signing secret").textContent();
  await press(dialog, "Done");

  await follow(page, "Customers");
  await press(page, "Add customer");
  await fill(dialog, { "Customer id": "acme", Name: "Acme" });
  await press(dialog, "Add limit");
  await dialog.getByLabel("Measure").selectOption("Requests");
  await dialog.getByLabel("Period").selectOption("in total");
  await fill(dialog, { "At most": "1" });
  await press(dialog, "Add");
  await press(page, "Create key");
  await see(dialog.getByLabel("Expires")).toHaveValue("");
  await press(dialog, "Create");
  const customer = market.client(await copyable(page, "key").textContent());
  await press(dialog, "Done");

  await customer.generations.create(jobFor([provider]));
  await deliver(await provider.take());
  await expect(customer.generations.create(jobFor([provider]))).rejects.toMatchObject({ status: 429 });
  await see(page.getByRole("region", { name: "Limits in use" })).toContainText("1 of 1Limit reached");

  await follow(page, "See usage");
  await page.getByRole("radio", { name: "Customer" }).check();
  await see(page.getByRole("row", { name: "acme" })).toContainText("$0.00125");
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Export CSV")]);
  expect(readFileSync(await download.path(), "utf8")).toMatch(/,"acme",.*0\.00125/);

  await follow(page, "Webhooks");
  await see(page.getByRole("row", { name: "limit.reached" })).toContainText("Succeeded");
  await follow(page, "billing.usage");
  await see(copyable(page, "event")).toContainText('"customer_id": "acme"');
  await press(dialog, "Replay");
  await press(page, "Send test");
  const signed = (type) =>
    receiver.requests.filter((request) => request.event.type === type && verifies(request, secret));
  await eventually(() =>
    expect([signed("billing.usage").length, signed("webhook.test").length]).toEqual([2, 1]),
  );
});

test("a reseller prices and funds a prepaid customer, sees its job charged, and erases it", async () => {
  const [user, reseller, provider] = await Promise.all([
    newUser(market),
    market.organization(),
    market.provider(),
  ]);
  await user.join(reseller, "admin");
  const page = await open(user);
  const [dialog, wallet] = [page.getByRole("dialog"), page.getByRole("region", { name: "Wallet" })];

  await page.goto("/customers");
  await press(page, "Add customer");
  await fill(dialog, { "Customer id": "acme" });
  await dialog.getByLabel("Prepaid").check();
  await press(dialog, "Add");
  await see(wallet).toContainText("has no prices");
  await fill(page, { "Markup, in percent": "100" });
  await press(page, "Save prices");
  await see(wallet).not.toContainText("has no prices");
  await press(page, "Add funds");
  await fill(dialog, { "Amount, in dollars": "5", Reason: "Order 7" });
  await press(dialog, "Add");
  await see(wallet.getByRole("row", { name: "Order 7" })).toContainText("+$5.00");

  const { id } = await reseller.forCustomer("acme").generations.create(jobFor([provider]));
  await deliver(await provider.take());
  await press(page, "Take out");
  await fill(dialog, { "Amount, in dollars": "5" });
  await press(dialog, "Take out");
  await see(dialog).toContainText("$5.00 cannot be taken out");
  expect(page.errors.splice(0)).toEqual([expect.stringContaining("409")]);
  await fill(dialog, { "Amount, in dollars": "1" });
  await press(dialog, "Take out");
  await see(wallet.getByRole("row", { name: "Charge" })).toContainText("−$0.0025");

  await press(page, "Edit metadata");
  await fill(dialog, { JSON: '{"plan": "studio"}' });
  await press(dialog, "Save");
  await see(page.getByRole("region", { name: "Metadata" })).toContainText("planstudio");

  await press(page, "Delete");
  await see(dialog).toContainText("still has $3.9975");
  await dialog.getByLabel("Also erase its data").check();
  await press(dialog, "Delete and erase");
  await see(page.getByText("No customers yet")).toBeVisible();
  await expect(reseller.generations.get(id)).rejects.toMatchObject({ status: 410 });
});

test("an owner creates a provider key, starts an agent, and sees it online and earning", async () => {
  const [user, buyer] = await Promise.all([newUser(market), market.organization()]);
  const page = await open(user);
  await page.goto("/sell");
  await fill(page, { "Organization name": "Garage GPUs" });
  await press(page, "Create organization");
  await see(page.getByText("No agent is online")).toBeVisible();

  await press(page, "Connect a GPU");
  await page.getByLabel("What you have").selectOption("test");
  await fill(page, { "Your ask a unit, in dollars": "0.016" });
  await press(page, "Create provider key");
  // The shell reads the line as it was shown, and a stand-in for Docker passes its variables to the real agent.
  const docker = `docker() { while [ $# -gt 0 ]; do [ "$1" = -e ] && export "$2"; shift; done; exec node "${CAPSTAN}" agent --json; }`;
  const line = await copyable(page, "start command").textContent();
  const agent = new Program("sh", ["-c", `${docker}\n${line}`], {
    env: { PATH: `${dirname(process.execPath)}:${process.env.PATH}`, CAPSTAN_ID: "garage" },
  });
  await agent.prints(event("online"));
  await see(page.getByText("Your agent is online.")).toBeVisible();
  await page.getByRole("radio", { name: "Node" }).check();
  await see(copyable(page, "build command")).toHaveText("npm run setup");
  await see(copyable(page, "start command")).toContainText("npx --no-install capstan agent");
  await press(page, "Done");

  const card = page.getByRole("region", { name: "garage" });
  await see(card.getByRole("row", { name: MODEL })).toContainText("$0.016");
  const seller = (await user.session.get()).organizations;
  const cheap = await buyer.generations.create(jobFor(seller, { routing: { max_price_usd: 0.001 } }));
  await see(card).toContainText("1 job with a ceiling below its ask");
  await see(page.getByRole("region", { name: "Unmet demand" })).toContainText(MODEL);
  await buyer.generations.cancel(cheap.id);

  await buyer.generations.run(jobFor(seller));
  await see(fact(page, "Unpaid earnings")).toHaveText("$0.0009");
  await follow(page, "Earnings");
  await see(fact(page, "Pending")).toHaveText("$0.0009");
});

test("a payer whose webhook is lost gets credit and a receipt on returning, and removes the saved card", async () => {
  const [user, organization] = [await newUser(market), await market.organization(0)];
  await user.join(organization, "owner");
  const { billing } = organization.master;
  stripe.payments.pay((await billing.topUp({ amount_usd: 20, save_payment_method: true })).url);
  const page = await open(user);
  await page.goto("/billing");
  await see(fact(page, "Available")).toHaveText("$20.00");
  await see(page.getByRole("link", { name: "Receipt" })).toBeVisible();
  await see(page.getByText("ending in 4242")).toBeVisible();
  await press(page, "Remove");
  await press(page, "Remove it");
  await see(page.getByText("ending in 4242")).toBeHidden();
  expect((await billing.get()).has_payment_method).toBe(false);
});
