// Set SCREENSHOTS to a folder to also get a picture of each page in light, in dark and on a phone.
import { join } from "node:path";
import { AxeBuilder } from "@axe-core/playwright";
import { expect, test } from "vitest";
import { newUser } from "../support/buying/users.ts";
import { MODEL } from "../support/market.ts";
import { useStripeMarket } from "../support/stand-ins/stripe.ts";
import { addInspections, addSampleData } from "./sample-data.ts";
import { press, see, useBrowser } from "./suite.ts";

const { market, stripe } = useStripeMarket({ MATURITY_SECONDS: "1" });
const open = useBrowser(market);
const { SCREENSHOTS } = process.env;

/** Describing the elements that pass would take most of axe's time. */
const AXE_OPTIONS = { resultTypes: ["violations"] };

const OPEN = ["/", "/providers", "/models/lightricks/ltx-2.3-distilled"];
const CONSOLE = [
  ..."generations usage billing statements keys customers policy webhooks sell inspections earnings members audit".split(
    " ",
  ),
  ...[
    "",
    "/queues",
    "/providers",
    "/inspections",
    "/reports",
    "/disputes",
    "/organizations",
    "/users",
    "/books",
    "/health",
  ].map((path) => `operator${path}`),
].map((path) => `/${path}`);

async function picture(page, name: string) {
  if (SCREENSHOTS)
    await page.screenshot({
      path: join(SCREENSHOTS, `${name.replace(/[^\w.]+/g, "-")}.png`),
      fullPage: !(await page.getByRole("dialog").count()),
    });
}

/**
 * Returns a page's serious accessibility faults, and checks that it fits a phone. If `button` is given, it is
 * pressed first to open a dialog.
 */
async function findFaults(page, state: string, [path, button]: string[]) {
  const name = `${state}${path.replace(/_\w{20}/, "")} ${button ?? ""}`;
  const faults = [];
  const note = ({ violations }) => {
    for (const { id, impact, nodes } of violations)
      if (impact === "serious" || impact === "critical") faults.push(`${name}: ${id} at ${nodes[0].html}`);
  };
  await page.setViewportSize({ width: 1280, height: 800 });
  await page.emulateMedia({ colorScheme: "light" });
  await page.goto(path);
  await see(page.locator("h1")).toBeAttached();
  if (button) await page.getByRole("button", { name: button }).first().click();
  await see(page.getByRole("status", { name: "Loading" })).toHaveCount(0);
  note(await new AxeBuilder({ page }).options(AXE_OPTIONS).setLegacyMode().analyze());
  await picture(page, `${name} light`);
  await page.emulateMedia({ colorScheme: "dark" });
  // The first run has left axe in the page.
  note(
    await page.evaluate((options) => window.axe.run(options), {
      ...AXE_OPTIONS,
      runOnly: ["color-contrast"],
    }),
  );
  await picture(page, `${name} dark`);
  await page.setViewportSize({ width: 390, height: 844 });
  await page.emulateMedia({ colorScheme: "light" });
  await see
    .poll(() => page.evaluate(() => document.documentElement.scrollWidth), { message: name })
    .toBeLessThanOrEqual(390);
  await picture(page, `${name} phone`);
  return faults;
}

async function checkPages(page, state: string, stops: (string | string[])[]) {
  const faults = [];
  for (const stop of stops) faults.push(...(await findFaults(page, state, [stop].flat())));
  expect(faults).toEqual([]);
}

async function ownerOfNewOrganization() {
  const [user, organization] = [
    await newUser(market, "Test owner"),
    await market.organization(0, "Kite studio"),
  ];
  await user.join(organization, "owner");
  return { user, organization };
}

test("a visitor's pages have no serious axe finding in either theme, and fit a phone", async () => {
  const { url } = await (await market.organization(0, "Kite studio")).master.members.invite({
    email: "colleague@example.com",
  });
  const tabs = [`/models/${MODEL}?tab=api`, `/models/${MODEL}?tab=about`];
  await checkPages(await open(), "empty", [
    ...OPEN,
    ...tabs,
    "/?q=nothing",
    "/sign-in",
    "/sign-up",
    "/reset",
    url.replace(market.url, ""),
    "/nowhere",
  ]);
});

test("so do the console's, when they are empty", async () => {
  const { user } = await ownerOfNewOrganization();
  const page = await open(user);
  const { user_code } = await market.client().devices.start("capstan on laptop");
  await checkPages(page, "locked", ["/operator"]);
  await page.getByLabel("Operator key").fill(market.ready.operator_key);
  await press(page, "Open the console");
  await see(page.getByRole("heading", { name: "Marketplace" })).toBeVisible();
  await checkPages(page, "empty", [...CONSOLE, "/settings", "/device", `/device?code=${user_code}`]);
});

test("and all of them, when they are full", async () => {
  const { user, organization } = await ownerOfNewOrganization();
  await user.session.becomeOperator(market.ready.operator_key);
  const ids = await addSampleData(market, stripe, organization);
  const { bought } = await addInspections(market, organization);
  await checkPages(await open(user), "full", [
    ...OPEN,
    ...CONSOLE,
    `/models/${MODEL}?job=${ids.video}`,
    "/models/smollm2",
    `/generations/${ids.video}`,
    `/generations/${ids.waiting}?waiting`,
    `/generations/${bought}?inspected`,
    `/customers/${ids.customer}`,
    `/keys/${ids.key}`,
    `/webhooks?delivery=${ids.delivery}`,
    `/operator/organizations?id=${organization.id}`,
    `/operator/disputes?buyer=${ids.disputed}`,
    ["/keys", "Create key"],
    ["/webhooks", "Add endpoint"],
    ["/sell", "Connect a GPU"],
    ["/operator/reports", "Review"],
  ]);
});
