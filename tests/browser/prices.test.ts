import { expect, test } from "vitest";
import { newUser } from "../support/buying/users.ts";
import { jobFor, MODEL } from "../support/market.ts";
import { deliver } from "../support/selling/provider.ts";
import { useSharedMarket } from "../support/suite.ts";
import { fact, fill, press, see, useBrowser } from "./suite.ts";

const market = useSharedMarket();
const open = useBrowser(market);

test("a reseller sets a default markup and a customer's price, and sees its margin by month", async () => {
  const [user, seller] = [await newUser(market, "Test owner"), await market.organization()];
  await user.join(seller, "owner");
  const customer = await seller.customer("acme");
  const page = await open(user);
  async function save(name: string) {
    const card = page.getByRole("region", { name, exact: true });
    await press(card, "Save prices");
    await see(card.getByRole("status")).toHaveText("Saved");
  }

  await page.goto("/customers");
  await fill(page, { "Markup, in percent": "25" });
  await save("Default prices");
  expect((await seller.account()).pricing).toEqual({ markup_percent: 25 });

  await page.goto(`/customers/${customer.id}`);
  await press(page, "Add price");
  await fill(page, { Model: MODEL, "Dollars for a second at 720p": "0.01" });
  await see(page.getByText("You may lose money at this price.")).toBeVisible();
  await fill(page, { "Dollars for a second at 720p": "0.8" });
  await save("Prices");

  const provider = await market.provider();
  await customer.generations.create(jobFor([provider]));
  await deliver(await provider.take());
  await page.goto("/usage?by=month");
  await see(fact(page, "Charged to customers")).toHaveText("$0.05");
  await see(fact(page, "Margin")).toHaveText("$0.04875");
});
