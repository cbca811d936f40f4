import { describe, expect, test } from "vitest";
import { accessToken, authorizationCode, refreshToken } from "../../auth/oauth-tokens.ts";
import { findDocumentUrlProblem, readClient, registerClient } from "./clients.ts";
import { checkResource, isVerifierOf } from "./parameters.ts";
import { buildRedirect, describeDestination, findRedirectProblem, isListedRedirect } from "./redirects.ts";

const PUBLIC = { allowLoopbackUrls: false };

describe("redirects", () => {
  test.each([
    "https://app.example/callback?tenant=1",
    "http://localhost:3118/callback",
    "http://[::1]/",
    "com.example.app:/callback",
    "cursor://editor/oauth/callback",
  ])("%s may take a code", (address) => expect(findRedirectProblem(address)).toBeUndefined());

  test.each([
    "http://app.example/callback",
    "http://localhost.app.example/",
    "https://app.example/callback#",
    "https://good.example@app.example/",
    "javascript:alert(1)",
    " JavaScript:alert(1)",
    "data:text/html,hello",
    "file:///callback",
    "/callback",
  ])("%s may not", (address) => expect(findRedirectProblem(address)).toBeDefined());

  test.each([
    ["http://127.0.0.1:50123/done", "http://127.0.0.1/done", true],
    ["http://localhost:2/done?a=1", "http://localhost:1/done?a=1", true],
    ["http://[::1]:2/done", "http://[::1]/done", true],
    ["http://localhost:2/other", "http://localhost:1/done", false],
    ["http://localhost:2/done", "http://127.0.0.1:2/done", false],
    ["http://localhost:2@app.example/done", "http://localhost/done", false],
    ["https://app.example:8443/done", "https://app.example/done", false],
    ["https://app.example/done/", "https://app.example/done", false],
    ["https://app.example/done?next=1", "https://app.example/done", false],
  ])("%s matches %s: %s", (address, listed, matches) =>
    expect(isListedRedirect(address, [listed])).toBe(matches),
  );

  test("the user is shown a look-alike host in ASCII, and no text of the app's choosing", () => {
    expect(describeDestination("https://аpp.example/good.example")).toEqual({
      destination: "https://xn--pp-6kc.example",
      is_local: false,
    });
    expect(describeDestination("com.example.app://good.example/")).toEqual({
      destination: "com.example.app:",
      is_local: true,
    });
  });

  test("an answer keeps the app's own query, and replaces an `iss` in it", () => {
    const back = { redirectUri: "https://app.example/?tenant=1&iss=other", state: "a&b" };
    const { searchParams } = new URL(buildRedirect(back, "https://gateway.example", { code: "c" }));
    expect([...searchParams].flat().join(" ")).toBe("tenant 1 iss https://gateway.example code c state a&b");
  });
});

describe("clients", () => {
  const redirect_uris = ["https://app.example/done"];

  test.each([
    ["Kite\u202e\u200b\n\tnotes", "Kite notes"],
    ["\u200b", "Unnamed app"],
    [undefined, "Unnamed app"],
    ["🪁".repeat(500), "🪁".repeat(60)],
  ])("a registered name is one short line of visible text: %#", async (client_name, name) => {
    const { id } = registerClient({ client_name, redirect_uris });
    expect(await readClient(id, PUBLIC)).toEqual({ name, redirectUris: redirect_uris, host: null });
  });

  test("an id is never too long for a request", () => {
    const long = Array.from({ length: 3 }, () => `https://app.example/${"a".repeat(600)}`);
    expect(() => registerClient({ redirect_uris: long })).toThrow("too long");
  });

  test.each([
    ["https://app.example/client.json", undefined],
    ["http://app.example/client.json", "https"],
    ["https://192.0.2.1/client.json", "IP address"],
    ["https://app.internal/client.json", "public host"],
    ["https://app.example/", "with a path"],
    ["https://app.example/a/../client.json", "normal form"],
    ["https://app.example/client.json#", "no fragment"],
  ])("a document at %s has the problem: %s", (id, problem) =>
    expect(findDocumentUrlProblem(id, PUBLIC)).toEqual(problem && expect.stringContaining(problem)),
  );
});

test("PKCE agrees with the example in RFC 7636, and refuses a challenge as its own verifier", async () => {
  const challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
  expect(await isVerifierOf("dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk", challenge)).toBe(true);
  expect(await isVerifierOf(challenge, challenge)).toBe(false);
});

test("every `resource` must be this gateway's /mcp", () => {
  const check = (query: string) => () => checkResource(new URLSearchParams(query), "https://a.example");
  for (const query of ["", "resource=https://a.example/mcp", "resource=HTTPS://A.example/mcp/"])
    expect(check(query)).not.toThrow();
  for (const other of ["https://a.example", "https://a.example/v1", "https://b.example/mcp", "mcp"])
    expect(check(`resource=https://a.example/mcp&resource=${other}`)).toThrow("https://a.example/mcp");
});

describe("tokens", () => {
  const secrets = (...keySecrets: string[]) => ({ keySecret: keySecrets[0], keySecrets });
  const key = { organizationId: "org_1", hash: "abc" };

  test("an access token lasts an hour, and through one rotation of the secret", async () => {
    const token = await accessToken.create(secrets("first"), key, 0);
    expect(await accessToken.read(secrets("second", "first"), token, 3_599_999)).toEqual(key);
    expect(await accessToken.read(secrets("second", "first"), token, 3_600_000)).toBeUndefined();
    expect(await accessToken.read(secrets("third", "second"), token, 0)).toBeUndefined();
  });

  test("a token of one kind does not pass for another", async () => {
    const token = await refreshToken.create(secrets("first"), { ...key, clientHash: "", serial: 0 }, 0);
    for (const kind of [accessToken, authorizationCode]) {
      const relabelled = token.replace(refreshToken.prefix, kind.prefix);
      expect(await kind.read(secrets("first"), relabelled, 0)).toBeUndefined();
    }
  });
});
