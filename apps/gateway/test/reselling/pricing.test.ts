import { describe, expect, test } from "vitest";
import { packCredential } from "../../src/account/access/credential.ts";
import { toBillingEvent } from "../../src/platform/postgres/usage.ts";
import { act, CHAT, FAILED, HOUR, MODEL, TEXT_OFFER, World } from "../world.ts";

const OTHER = "lightricks/ltx-2.5";
/** At this ask, the world's job of five units costs the organization 85,000. At the list price it would cost 100,000. */
const CHEAP = { ask: { unit: 17_000, input: 0 } };
const spendUpTo = (max: number) => ({ limits: [{ metric: "usd", window: "month", max }] });

function setUp(pricing, policy = {}) {
  const world = new World();
  const [seller, provider] = [world.organization(1e9), world.organization(0)];
  const as = seller.customerKey("acme", { ...spendUpTo(100), ...policy });
  const setPricing = (pricing) => seller.api().updateCustomer(seller.key, "acme", { pricing });
  setPricing(pricing);
  return {
    world,
    seller,
    provider,
    as,
    setPricing,
    submit: (request = {}) => seller.submit({ as, ...request }),
    /** The job as the customer is shown it. */
    shown: (id: string) => seller.api().getJob(as, id).job,
    used: (key = as) =>
      Object.fromEntries(
        seller
          .api()
          .allowance(key)
          .map(({ owner, used }) => [owner, used]),
      ),
    async billed(id: string) {
      await world.clock.advance();
      const { cost_usd, customer_cost_usd } = toBillingEvent(world.usage.get(id));
      return [cost_usd, customer_cost_usd];
    },
  };
}

const refusal = (code: string, text: string) =>
  expect.objectContaining({ code, message: expect.stringContaining(text) });

describe("the price", () => {
  test("is a markup over the list price, whatever the provider asks", async () => {
    const { world, seller, provider, submit, shown, billed } = setUp({ markup_percent: 50 });
    const id = submit();
    expect([shown(id).order.holdMicros, seller.balances().held]).toEqual([150_000, 100_000]);
    const lease = await world.take(provider, "rig", CHEAP);
    expect(JSON.stringify(shown(id))).not.toMatch(/\b(17000|100000)\b/);
    lease.settle();
    expect(JSON.stringify(shown(id))).not.toMatch(/\b(85000|8500|100000)\b/);
    expect([await billed(id), seller.balances().available]).toEqual([[0.085, 0.15], 1e9 - 85_000]);
  });

  test.each([
    [{ models: { [MODEL.id]: 0.05 }, markup_percent: 10 }, { models: { [MODEL.id]: 0.07 } }, 50_000],
    [{ markup_percent: 10 }, { models: { [MODEL.id]: 0.07 } }, 22_000],
    [{ models: { [OTHER]: 1 } }, { models: { [MODEL.id]: 0.07 }, markup_percent: 20 }, 70_000],
    [{ models: { [OTHER]: 1 } }, { markup_percent: 20 }, 24_000],
    [null, { markup_percent: 0 }, 20_000],
    [{ markup_percent: 33.33 }, null, 26_666],
    [{ models: { " Capstan/Test-Video": 0 } }, { markup_percent: 20 }, 0],
  ])("is the customer's %j before the organization's %j", (own, byDefault, unitMicros) => {
    const { seller, submit, shown } = setUp(own);
    seller.api().replacePricing(seller.key, byDefault);
    expect(shown(submit()).order.holdMicros).toBe(5 * unitMicros);
    expect(seller.job(seller.submit()).order.customerPrice).toBeUndefined();
  });

  test("must exist, so a model without one is refused, and left out of a policy's fallbacks", () => {
    const { submit, shown } = setUp({ models: { [MODEL.id]: 0.05 } }, { routing: { fallbacks: [OTHER] } });
    expect(() => submit({ model: OTHER })).toThrow(refusal("model_not_allowed", "has no price"));
    const inherited = {
      ...CHAT,
      model: "constructor",
      lowestAsks: new Map([["constructor", TEXT_OFFER.ask]]),
    };
    expect(() => submit(inherited)).toThrow(refusal("model_not_allowed", "has no price"));
    expect(shown(submit()).order.fallbacks).toEqual([]);
  });

  test.each([
    [{ "capstan/test-vidoe": 1 }, "model_not_found", "Did you mean"],
    [{ [MODEL.id]: { input: 1, output: 2 } }, "invalid_input", "must be one number"],
    [{ chat: 1, Chat: 2 }, "invalid_input", "two prices"],
  ])("%j is refused, and the earlier prices stay", (models, code, text) => {
    const { seller, setPricing } = setUp({ markup_percent: 50 });
    expect(() => setPricing({ models })).toThrow(refusal(code, text));
    expect(() => seller.api().replacePricing(seller.key, { models })).toThrow(refusal(code, text));
    expect(seller.api().getCustomer(seller.key, "acme").pricing).toEqual({ markup_percent: 50 });
  });

  test("outlasts a replacement of the customer that does not mention it", () => {
    const { seller } = setUp({ markup_percent: 50 });
    const upsert = (fields) =>
      seller.api().upsertCustomer(seller.key, { customer_id: "acme", ...fields }, act().idempotency).pricing;
    expect([upsert({ name: "Acme" }), upsert({ pricing: null })]).toEqual([{ markup_percent: 50 }, null]);
  });

  test("stays as it was when the job was admitted", async () => {
    const { world, provider, submit, setPricing, used, billed } = setUp(null);
    const ids = [];
    for (const pricing of [{ markup_percent: 50 }, null]) {
      ids.push(submit());
      setPricing(pricing);
    }
    for (const _ of ids) (await world.take(provider, "rig", CHEAP)).settle();
    expect([await billed(ids[0]), await billed(ids[1])]).toEqual([
      [0.085, 0.085],
      [0.085, 0.15],
    ]);
    expect(used()).toEqual({ customer: 0.235 });
  });

  test("applies on the organization's own GPUs, where a limit counts it too", async () => {
    const policy = { ...spendUpTo(0.2), routing: { own_gpus: "only" } };
    const { world, seller, submit, billed } = setUp({ markup_percent: 50 }, policy);
    const id = submit();
    (await world.take(seller)).settle();
    expect([await billed(id), seller.balances().available]).toEqual([[0, 0.15], 1e9]);
    expect(submit).toThrow(
      refusal("usage_limit_exceeded", "$0.15 of $0.20 is used, and this job needs $0.15"),
    );
  });

  test("is that of the model that the job ends on, and the dearest is held", async () => {
    const { world, provider, submit, used, billed } = setUp(
      { models: { [MODEL.id]: 0.5, [OTHER]: 0.1 } },
      spendUpTo(2.5),
    );
    const id = submit({ routing: { fallbacks: [OTHER] } });
    for (let count = 0; count < 3; count++) (await world.take(provider)).settle(FAILED);
    expect(used()).toEqual({ customer: 2.5 });
    (await world.take(provider, "rig", { model: OTHER })).settle();
    expect([await billed(id), used()]).toEqual([[0.1, 0.5], { customer: 0.5 }]);
  });

  test("follows each model when jobs take turns", () => {
    const { submit, shown } = setUp({ models: { [MODEL.id]: 0.5, [OTHER]: 0.1 } });
    const routing = { fallbacks: [OTHER], strategy: "round_robin" };
    submit({ routing });
    const { order } = shown(submit({ routing }));
    expect([order, ...order.fallbacks].map((quote) => [quote.model, quote.customerPrice.unit])).toEqual([
      [OTHER, 100_000],
      [MODEL.id, 500_000],
    ]);
  });

  test("of a stream that is cut short covers the tokens that were sent", async () => {
    const { world, seller, provider, as, submit, used, billed } = setUp({
      models: { chat: { input: 100, output: 900 } },
    });
    const id = submit(CHAT);
    const lease = await world.take(provider, "rig", TEXT_OFFER);
    const choices = [{ index: 0, delta: { content: "word" }, finish_reason: null }];
    seller.api().heartbeat(lease, { chunks: [0, 1].map((number) => ({ number, choices })) });
    seller.api().readStream(id, { position: 0, round: null });
    const { tokens, chargeMicros } = seller.api().cancelJob(as, id).job.state.charge;
    expect([tokens.output_tokens, chargeMicros]).toEqual([2, tokens.input_tokens * 100 + 2 * 900]);
    expect([(await billed(id))[1], used().customer]).toEqual([chargeMicros / 1e6, chargeMicros / 1e6]);
  });

  test("is refunded in full, and is what a customer's report shows", async () => {
    const { world, seller, provider, as, submit, used, billed } = setUp({ markup_percent: 50 });
    seller.api().replacePolicy(seller.key, spendUpTo(100));
    const id = submit();
    (await world.take(provider, "rig", CHEAP)).settle();
    const reports = [as, as, seller.key].map((key) => seller.api().reportJob(key, id, { reason: "other" }));
    expect(reports.map(({ cost_usd }) => cost_usd)).toEqual([0.15, 0.15, 0.085]);
    seller.api().resolveReport(reports[0].id, "refunded", null);
    expect([await billed(id), used(), used(seller.key)]).toEqual([
      [-0.085, -0.15],
      { customer: 0 },
      { organization: 0 },
    ]);
  });
});

describe("`usd` limits", () => {
  test("count the customer's price for the customer and its key, and the cost for the organization", async () => {
    const { world, seller, provider, as, submit, used } = setUp({ markup_percent: 50 });
    seller.api().replacePolicy(seller.key, spendUpTo(0.1));
    seller.api().updateKey(seller.key, seller.api().identify(as).keyId, { policy: spendUpTo(0.15) });
    submit();
    expect([used(), used(seller.key)]).toEqual([{ customer: 0.15, key: 0.15 }, { organization: 0.1 }]);
    (await world.take(provider, "rig", CHEAP)).settle();
    expect([used(), used(seller.key)]).toEqual([{ customer: 0.15, key: 0.15 }, { organization: 0.085 }]);
  });

  test("count the cost for an inference key that acts for the customer, and the price for its token", async () => {
    const { world, seller, provider, used } = setUp({ markup_percent: 50 });
    const { keyId } = seller.api().identify(seller.key);
    seller.api().updateKey(seller.key, keyId, { policy: spendUpTo(0.2) });
    const customerId = seller.api().getCustomer(seller.key, "acme").id;
    const terms = { id: "tok_1", customerId, expiresMs: world.clock.nowMs() + HOUR, policy: spendUpTo(0.15) };
    const acting = packCredential({ hash: seller.key, named: ["acme"] });
    const token = packCredential({ hash: seller.key, token: terms });
    const charges = [];
    for (const as of [acting, token]) {
      const id = seller.submit({ as });
      (await world.take(provider, "rig", CHEAP)).settle();
      charges.push(seller.api().getJob(as, id).job.state.charge.chargeMicros);
    }
    expect(charges).toEqual([85_000, 150_000]);
    expect([used(acting), used(token)]).toEqual([
      { customer: 0.3, key: 0.17 },
      { customer: 0.3, token: 0.15 },
    ]);
  });
});

describe("a customer's routing", () => {
  test("compares `max_price_usd` with its own price, and leaves the ceiling at the list price", () => {
    const { seller, submit } = setUp({ markup_percent: 50 });
    const ceilingAt = (max_price_usd: number) =>
      seller.job(submit({ routing: { max_price_usd } })).order.ceiling;
    expect([ceilingAt(0.03), ceilingAt(900)]).toEqual([MODEL.listPrice, MODEL.listPrice]);
    expect(() => ceilingAt(0.029)).toThrow(refusal("invalid_input", "costs $0.03 a unit"));
  });

  test("cannot leave the GPUs or the order that a policy has chosen", () => {
    const { seller, submit } = setUp(
      { markup_percent: 50 },
      { routing: { own_gpus: "only", sort: "price" } },
    );
    const { order } = seller.job(submit({ routing: { own_gpus: "first", sort: "speed" } }));
    expect([order.vetting.ownGpus, order.sort, order.holdMicros]).toEqual(["only", "price", 0]);
  });

  test("cannot pick a provider who may be paid more than the customer is charged", async () => {
    const { world, provider, submit, setPricing, billed } = setUp({ models: { [MODEL.id]: 0.01 } });
    for (const field of ["providers", "deny_providers"])
      expect(() => submit({ routing: { [field]: [provider.id] } })).toThrow(refusal("forbidden", field));
    const id = submit();
    (await world.take(provider, "rig", CHEAP)).settle();
    expect(await billed(id)).toEqual([0.085, 0.05]);
    setPricing({ markup_percent: 0 });
    expect(submit({ routing: { providers: [provider.id] } })).toMatch(/^gen_/);
  });

  test("does not raise a community model's price or ceiling by raising its ask", () => {
    const { seller, submit, setPricing } = setUp({ markup_percent: 50 });
    function terms() {
      const { order } = seller.job(
        submit({ ...CHAT, lowestAsks: new Map([["chat", { unit: 40e6, input: 40e6 }]]) }),
      );
      return [order.ceiling, order.customerPrice];
    }
    expect(terms()).toEqual([TEXT_OFFER.ask, { unit: 900_000, input: 300_000 }]);
    setPricing({ models: { chat: { input: 0.1, output: 3 } } });
    expect(terms()).toEqual([
      { unit: 3e6, input: 200_000 },
      { unit: 3e6, input: 100_000 },
    ]);
  });

  test("learns no ceiling from a job that nobody took", async () => {
    const { world, submit, shown } = setUp({ markup_percent: 50 }, { max_price_usd: 0.015 });
    const id = submit();
    await world.clock.advance(HOUR);
    const { state, order } = shown(id);
    expect([state.code, state.message.includes("$"), order.warnings.join().includes("$")]).toEqual([
      "provider_unavailable",
      false,
      false,
    ]);
  });
});
