// Set SCREENSHOTS to a folder to also get pictures of the consent page and of the connected apps.
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { AxeBuilder } from "@axe-core/playwright";
import { Client, StreamableHTTPClientTransport, UnauthorizedError } from "@modelcontextprotocol/client";
import { afterAll, beforeAll, expect, test } from "vitest";
import { OAuthApp } from "../support/buying/oauth.ts";
import { newUser, PASSWORD } from "../support/buying/users.ts";
import { jobFor, steadyPort } from "../support/market.ts";
import { deliver } from "../support/selling/provider.ts";
import { useSharedMarket } from "../support/suite.ts";
import { fact, fill, follow, press, see, useBrowser } from "./suite.ts";

const market = useSharedMarket();
const open = useBrowser(market);

/** The app's own server, which the browser comes back to. Its page `/frame` tries to show another in a frame. */
let appUrl: string;
const server = createServer(({ url }, response) => {
  const framed = new URL(url, appUrl).searchParams.get("framed");
  response.setHeader("Content-Type", "text/html");
  response.end(framed ? `<iframe src="${framed}"></iframe>` : "Back in the app");
});
beforeAll(async () => {
  const port = await steadyPort();
  await once(server.listen(port, "127.0.0.1"), "listening");
  appUrl = `http://127.0.0.1:${port}`;
});
afterAll(() => server.close().closeAllConnections());

/** An app on the real MCP client. It registers its address with no port, and uses the one that it was given. */
function createApp(client_name: string) {
  const saved: Record<string, unknown> = {};
  const memory = ["clientInformation", "tokens", "codeVerifier", "discoveryState"].flatMap((name) => [
    [name, () => saved[name]],
    [`save${name[0].toUpperCase()}${name.slice(1)}`, (value) => Object.assign(saved, { [name]: value })],
  ]);
  const authProvider = {
    ...Object.fromEntries(memory),
    redirectUrl: `${appUrl}/done`,
    clientMetadata: { client_name, redirect_uris: ["http://127.0.0.1/done"] },
    state: () => "a*state ~ of: its own",
    redirectToAuthorization: (url: URL) => Object.assign(saved, { page: url.href }),
    invalidateCredentials: () => Object.assign(saved, { tokens: undefined }),
  };
  const transport = () => new StreamableHTTPClientTransport(new URL("/mcp", market.url), { authProvider });
  async function connect() {
    const client = new Client({ name: "test", version: "1" });
    await client.connect(transport());
    return client;
  }
  async function start() {
    await expect(connect()).rejects.toThrow(UnauthorizedError);
    return saved.page as string;
  }
  return { saved, start, connect, finish: (answer: URLSearchParams) => transport().finishAuth(answer) };
}

async function readAnswer(page) {
  await see(page.getByText("Back in the app")).toBeVisible();
  return new URL(page.url()).searchParams;
}

/** Checks that a page has no axe finding and fits its window, on a desktop and on a phone. */
async function checkLayout(page, name: string) {
  for (const [width, colorScheme] of [
    [1280, "light"],
    [390, "dark"],
  ] as const) {
    await page.setViewportSize({ width, height: 844 });
    await page.emulateMedia({ colorScheme, reducedMotion: "reduce" });
    expect((await new AxeBuilder({ page }).setLegacyMode().analyze()).violations).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(width);
    const { SCREENSHOTS } = process.env;
    const file = `${name}-${colorScheme}.png`;
    if (SCREENSHOTS) await page.screenshot({ path: join(SCREENSHOTS, file), fullPage: true });
  }
}

test("an MCP client is allowed in the browser, pays for a job, reaches its cap, and is revoked", async () => {
  const [user, provider] = [await newUser(market), await market.provider()];
  await user.session.createOrganization("A side project");
  const studio = await market.organization(10, "Kite studio");
  await user.join(studio, "admin");
  const [app, page] = [createApp("Kite notes"), await open()];

  await page.goto(await app.start());
  await fill(page, { Email: user.email, Password: PASSWORD });
  await press(page, "Sign in");
  await see(fact(page, "Calls itself")).toHaveText("Kite notes");
  await see(fact(page, "Sends you to")).toContainText(appUrl);
  for (const name of ["A side project", "Kite studio"])
    await page.getByLabel("Organization").selectOption(name);
  await fill(page, { "Spending cap (USD)": "0.03" });
  await page.getByLabel("Cap resets").selectOption("Never");
  await press(page, "Allow");
  const answer = await readAnswer(page);
  expect(answer.get("state")).toBe("a*state ~ of: its own");
  await app.finish(answer);

  // Each job costs $0.02.
  const client = await app.connect();
  const { wait: _, ...job } = jobFor([provider], { routing: { max_price_usd: 0.32 } });
  const generate = (take: number) => client.callTool({ name: "generate", arguments: { ...job, take } });
  const [first] = await Promise.all([
    generate(1),
    provider.take({ offer: { price_usd: 0.32 } }).then(deliver),
  ]);
  expect(first.structuredContent).toMatchObject({ status: "completed" });

  // The client replaces an access token that no longer works, without the user.
  app.saved.tokens = { ...(app.saved.tokens as object), access_token: "cap_access_old" };
  const second = await generate(2);
  expect([second.isError, JSON.stringify(second)]).toEqual([
    true,
    expect.stringMatching(/usage_limit_exceeded/),
  ]);
  expect(await studio.account()).toMatchObject({ available_usd: 9.98 });

  await page.goto("/settings");
  await see(page.getByRole("row", { name: "Kite notes" })).toContainText("$0.02 of $0.03");

  await page.goto("/keys");
  await follow(page, "Kite notes");
  await see(fact(page, "Held by")).toHaveText("Test user");
  await press(page, "Revoke");
  await press(page, "Revoke key");
  await see(fact(page, "Status")).toHaveText("Revoked");
  await expect(client.listTools()).rejects.toThrow(UnauthorizedError);
  await client.close();
});

test("a plain member finds their app under Settings, and disconnects it", async () => {
  const [user, studio] = [await newUser(market), await market.organization(10, "Kite studio")];
  await user.join(studio, "member");
  const name = `<b>Kite</b> ${"notes".repeat(9)}`;
  const [app, page] = [await new OAuthApp(market).register(name), await open(user)];
  const tokens = await app.connect(user, studio.id);

  await page.goto("/settings");
  const row = page.getByRole("row", { name });
  await see(row).toContainText("$0.00 of $5.00");
  await checkLayout(page, "connected-apps");
  await press(row, "Disconnect");
  await press(page, "Disconnect app");
  await see(page.getByText("No connected apps")).toBeVisible();
  expect((await app.callMcp(tokens)).status).toBe(401);
});

test("a new user signs up, comes back to the request, and denies it", async () => {
  const [app, page] = [createApp("Kite notes"), await open()];
  await page.goto(await app.start());
  await follow(page, "Create an account");
  await fill(page, { Name: "Newcomer", Email: "newcomer@example.com", Password: PASSWORD });
  await press(page, "Create account");
  await press(page, "Deny");
  const answer = await readAnswer(page);
  expect([answer.get("error"), answer.get("iss"), answer.get("code")]).toEqual([
    "access_denied",
    market.url,
    null,
  ]);
  await expect(app.finish(answer)).rejects.toThrow("denied");
  await page.goto("/keys");
  await see(page.getByText("No keys yet")).toBeVisible();
});

test("the page shows a name as text, has no axe finding, fits a phone, and cannot be framed", async () => {
  const user = await newUser(market);
  await user.session.createOrganization("Kite studio");
  const name = `<b>Kite</b> ${"notes".repeat(9)}`;
  const [app, page] = [await new OAuthApp(market).register(name), await open(user)];

  for (const [state, changes] of Object.entries({
    pending: {},
    invalid: { code_challenge_method: "plain" },
  })) {
    await page.goto(app.authorizePath(changes));
    await see(fact(page, "Calls itself")).toHaveText(name);
    await see(page.getByRole("button", { name: "Allow" })).toHaveCount(state === "pending" ? 1 : 0);
    await checkLayout(page, `connect-${state}`);
  }

  await page.goto(`${appUrl}/frame?${new URLSearchParams({ framed: market.url + app.authorizePath() })}`);
  await see.poll(() => page.errors).toEqual([expect.stringContaining("frame-ancestors 'none'")]);
  page.errors.length = 0;
});
