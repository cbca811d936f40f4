import { expect, test } from "vitest";
import { newUser } from "../support/buying/users.ts";
import { jobFor, SMALL } from "../support/market.ts";
import { deliver } from "../support/selling/provider.ts";
import { useSharedMarket } from "../support/suite.ts";
import { fact, follow, press, see, useBrowser } from "./suite.ts";

const market = useSharedMarket();
const open = useBrowser(market);

test("a generation is kept from its page, found in the gallery, and let go", async () => {
  const [user, buyer, provider] = [
    await newUser(market),
    await market.organization(),
    await market.provider(),
  ];
  await user.join(buyer, "owner");
  const ids = [];
  for (const prompt of ["a kite", "a lighthouse"]) {
    ids.push((await buyer.generations.create(jobFor([provider], { input: { ...SMALL, prompt } }))).id);
    await deliver(await provider.take());
  }
  const page = await open(user);
  await page.goto(`/generations/${ids[0]}`);
  await press(page, "Keep");
  await see(fact(page, "Expires")).toHaveText("Never: it is kept");

  await follow(page, "Generations");
  await see(page.locator(".tile")).toHaveCount(2);
  await page.getByLabel("Kept", { exact: true }).selectOption("true");
  await see(page.locator(".tile")).toHaveText([/Kept.*a kite/]);

  await page.locator(".tile").click();
  await press(page, "Let go");
  await press(page, "Let it expire");
  await see(page.getByRole("button", { name: "Keep", exact: true })).toBeVisible();
  expect(await buyer.generations.get(ids[0])).toMatchObject({ keep: false, expires_at: expect.any(String) });
});
