import { beforeAll, expect, test } from "vitest";
import { demoUser } from "../../support/buying/users.ts";
import { jobFor, steadyPort } from "../../support/market.ts";
import { makeImage } from "../../support/media/video.ts";
import { deliver } from "../../support/selling/provider.ts";
import { useStripeMarket } from "../../support/stand-ins/stripe.ts";
import { eventually } from "../../support/suite.ts";

const { market, stripe } = useStripeMarket({ MATURITY_SECONDS: "1", PAYOUT_MINIMUM_USD: "0.01" });

const BUYERS = ["inference", "customer", "token"];
const OWNERS = [...BUYERS, "master"];

/**
 * This table says who may call each route, apart from the gateway's own. The first pattern that matches counts,
 * and a route with none fails.
 */
const ALLOWED: [RegExp, string[] | "anyone" | "lease" | "session"][] = [
  [/^GET \/v1\/session$|^POST \/v1\/(session\/invitation|device\/(codes|keys|revoke))$/, "anyone"],
  [/^GET \/v1\/session\/apps$|^DELETE \/v1\/session\/apps\/\{id\}$/, "session"],
  [/ \/v1\/(session|device)\//, "session"],
  [/ \/(oauth\/|\.well-known\/oauth-)/, "anyone"],
  [/^PATCH \/v1\/account$| \/v1\/(members|invitations)\b/, ["master"]],
  [/^GET \/(health|v1\/providers|v1\/models(\/\{id\})?|media\/\{path\})$/, "anyone"],
  [/^GET \/replicate\/v1\/(models|streams)/, "anyone"],
  [/ \/fal\/(files|webhooks)\//, "anyone"],
  [/^POST \/fal\//, BUYERS],
  [/ \/fal\//, OWNERS],
  [/^GET \/replicate\/v1\/webhooks/, ["inference", "master"]],
  [/^POST .*\/(responses|completions|embeddings|images\/\w+|videos|extensions|predictions|files)$/, BUYERS],
  [/ \/v1\/videos| \/replicate\//, OWNERS],
  [/^POST \/v1\/stripe\/webhook$/, "anyone"],
  [/^GET \/v1\/payout-account\/refresh$/, "anyone"],
  [/^POST \/v1\/(generations|files)$/, BUYERS],
  [
    /^(GET|PATCH|DELETE) \/v1\/(generations|files)(\/\{id\}(\/events|\/content)?)?$|^POST \/v1\/generations\/\{id\}\/(cancel|report)$/,
    OWNERS,
  ],
  [/^GET \/v1\/(usage|wallet\/entries)$/, ["inference", "customer", "master"]],
  [/^GET \/v1\/limits$/, OWNERS],
  [/^POST \/mcp$/, [...OWNERS, "provider"]],
  [/^POST \/v1\/tokens$/, ["inference"]],
  [/^GET \/v1\/disputes$/, ["master"]],
  [/^GET \/v1\/account$/, ["inference", "provider", "master"]],
  [/^GET \/v1\/provider(\/inspections)?$/, ["provider", "master"]],
  [/^GET \/v1\/wallet$/, OWNERS],
  [/^GET \/v1\/(ledger|statements\/\{month\})$/, ["inference", "master"]],
  [/ \/v1\/(customers|keys|webhooks|policy|billing|audit|top-ups|payouts?|earnings)\b/, ["master"]],
  [
    /^POST \/queue\/(next|leave|inspection\/next)$|^GET \/queue\/terms$|^PUT \/queue\/output\/check\/size$/,
    ["provider"],
  ],
  [/^POST \/queue\/next\/check$/, ["operator"]],
  [/ \/queue\//, "lease"],
  [/ \/v1\/operator\/| \/metrics$/, ["operator"]],
];

let routes: { name: string; method: string; path: string; allowed; body }[];

beforeAll(async () => {
  const { paths } = (await market.http("GET", "/openapi.json")).json;
  routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([verb, operation]) => {
      const [method, json] = [verb.toUpperCase(), operation.requestBody?.content["application/json"]];
      const allowed = ALLOWED.find(([pattern]) => pattern.test(`${method} ${path}`))?.[1];
      return { name: `${method} ${path}`, method, path, allowed, body: json && (json.example ?? {}) };
    }),
  );
  expect(routes.length).toBeGreaterThan(50);
  expect(routes.filter(({ allowed }) => !allowed).map(({ name }) => name)).toEqual([]);
});

/** Creates an organization with one of every resource. Its first customer owns those that a customer can own. */
async function tenant() {
  const organization = await market.organization();
  const [customer, sibling] = [
    await organization.customer("acme", { max_kept_gb: 1 }),
    await organization.customer("globex"),
  ];
  await organization.master.customers.update("acme", { prepaid: true });
  await organization.master.customers.credit("acme", { amount_usd: 5 });
  const webhook = await organization.master.webhooks.create({
    url: `http://127.0.0.1:${await steadyPort()}/`,
  });
  const ids = {
    "/v1/generations/": (await customer.generations.create(jobFor([organization]))).id,
    "/v1/top-ups/": (await organization.master.billing.topUp({ amount_usd: 5 })).id,
    "/v1/files/": (await customer.files.upload(new Blob([makeImage(16, 9, "red")]))).id,
    "/v1/invitations/": (await organization.master.members.invite({ email: "new@example.com" })).id,
    "/v1/customers/": customer.id,
    "/v1/keys/": customer.keyId,
    "/v1/webhooks/": webhook.id,
    "/v1/webhooks/deliveries/": (await organization.master.webhooks.test(webhook.id)).id,
  };
  await deliver(await market.providerFor(organization).take());
  const { token } = await organization.tokens.create({ customer_id: "acme" });
  return {
    organization,
    customer,
    sibling,
    ids,
    keys: { ...organization.secrets, customer: customer.key, token },
  };
}

async function createPayout(seller) {
  await stripe.connect.onboard(seller.master);
  await market.sell(seller, 1);
  return (await eventually(() => seller.master.selling.payOut())).id;
}

test("every route refuses no key, a forged key and each wrong role, and lets the right ones in", async () => {
  const keys = { ...(await tenant()).keys, operator: market.ready.operator_key };
  const forged = [keys.customer.replace("customer", "inference"), `${keys.master.slice(0, -1)}u`, "nonsense"];
  for (const { name, method, path, allowed } of routes) {
    const statusWith = async (key) =>
      (await market.http(method, path.replace(/\{\w+\}/g, "x"), { key })).status;
    if (allowed === "anyone") {
      expect(await statusWith(undefined), name).not.toBe(401);
      continue;
    }
    for (const key of [undefined, ...forged]) expect(await statusWith(key), name).toBe(401);
    for (const [kind, key] of Object.entries(keys)) {
      const expected =
        allowed === "lease" || allowed === "session"
          ? [401]
          : allowed.includes(kind)
            ? [200, path.startsWith("/fal/") ? 422 : 400, 402, 404, 409]
            : [403];
      expect(expected, `${kind} on ${name}`).toContain(await statusWith(key));
    }
  }
});

test("every route refuses a revoked key of the right role", async () => {
  const { organization, customer } = await tenant();
  const revoked = { customer: customer.key };
  await organization.master.keys.revoke(customer.keyId);
  for (const role of ["inference", "provider", "master"]) {
    const { id, key } = await organization.master.keys.create({ role });
    if (role === "inference")
      revoked.token = (await market.client(key).tokens.create({ customer_id: "acme" })).token;
    await organization.master.keys.revoke(id);
    revoked[role] = key;
  }
  for (const { name, method, path, allowed, body } of routes.filter(({ allowed }) =>
    Array.isArray(allowed),
  )) {
    for (const kind of allowed.filter((kind) => kind !== "operator")) {
      for (const json of body ? [body, { wrong: 1 }] : [undefined]) {
        const reply = await market.http(method, path.replace(/\{\w+\}/g, "x"), {
          key: revoked[kind],
          json,
        });
        expect([reply.status, reply.json.error?.message ?? reply.json.detail], `${kind} on ${name}`).toEqual([
          401,
          expect.stringContaining("revoked"),
        ]);
      }
    }
  }
});

test("every route with an id answers 404 to another organization and another customer, and 200 to its owner", async () => {
  const [stranger, reader] = [await tenant(), await tenant()];
  const withIds = routes.filter(
    ({ path, allowed }) => path.includes("{id}") && Array.isArray(allowed) && !allowed.includes("operator"),
  );
  for (const { name, method, path, allowed, body } of withIds) {
    // A route that changes something gets an owner of its own.
    const owner = method === "GET" ? reader : await tenant();
    if (path.startsWith("/v1/payouts/")) owner.ids["/v1/payouts/"] = await createPayout(owner.organization);
    if (path.startsWith("/v1/members/"))
      owner.ids["/v1/members/"] = (await (await demoUser(market)).join(owner.organization, "member")).userId;
    // fal's API cancels only a job that has not ended.
    if (path.startsWith("/fal/"))
      owner.ids["/fal/queue/"] =
        method === "PUT"
          ? (await owner.customer.generations.create(jobFor([owner.organization]))).id
          : owner.ids["/v1/generations/"];
    const id =
      owner.ids[
        path
          .slice(0, path.indexOf("{"))
          .replace("/replicate", "")
          .replace(/videos|predictions/, "generations")
      ];
    expect(id, `an id for ${name}`).toBeDefined();
    const statusWith = async (key) =>
      (await market.http(method, path.replace("{id}", id), { key, json: body })).status;

    const outsiders = [
      ...allowed.map((kind) => stranger.keys[kind]),
      ...(allowed.includes("customer") ? [owner.sibling.key] : []),
      // The token is the owning customer's, but made none of its jobs and files.
      ...(allowed.includes("token") ? [owner.keys.token] : []),
    ];
    for (const key of outsiders) expect(await statusWith(key), name).toBe(404);
    expect(await statusWith(owner.keys[allowed.includes("customer") ? "customer" : "master"]), name).toBe(
      method === "DELETE" && path.startsWith("/replicate") ? 204 : 200,
    );
  }
});

test("no list or report shows one tenant anything of another's, whatever it filters by", async () => {
  const [owner, stranger] = [await tenant(), await tenant()];
  await eventually(async () => expect((await owner.customer.usage()).data).toHaveLength(1));
  const ownIds = new RegExp(Object.values(owner.ids).join("|"));
  const filters = [
    "",
    `?customer=${owner.customer.id}`,
    "?customer=acme",
    "?group_by=key",
    `?group_by=key&key=${owner.customer.keyId}`,
  ];

  let shownToOwner = 0;
  for (const { name, path, allowed } of routes.filter(
    ({ method, path }) => method === "GET" && !path.includes("{"),
  )) {
    for (const filter of allowed.includes("operator") ? [] : filters) {
      const read = async (key) => String((await market.http("GET", path + filter, { key })).bytes);
      for (const key of [stranger.keys.master, stranger.keys.customer, owner.sibling.key, owner.keys.token]) {
        expect(await read(key), name + filter).not.toMatch(ownIds);
      }
      shownToOwner += Number(ownIds.test(await read(owner.keys.master)));
    }
  }
  expect(shownToOwner).toBeGreaterThan(10);
});
