import { expect, onTestFinished, test, vi } from "vitest";
import { namespaceOf } from "../../../test/namespace.ts";
import { CHAT, SECOND, TEXT_OFFER, World } from "../../../test/world.ts";
import { createStub } from "../../platform/durable/rpc.ts";
import { streamText } from "./text-stream.ts";
import { waitOrCancel } from "./wait.ts";

function setUp() {
  const world = new World();
  const buyer = world.organization();
  const before = buyer.balances();
  const leaving = new AbortController();
  const context = {
    hono: { var: { arrivedMs: Date.now() }, executionCtx: { waitUntil() {} } },
    request: new Request("https://gateway.example", { signal: leaving.signal }),
    env: { JOB_QUEUE: namespaceOf(world.queue) },
    settings: {},
  };
  const caller = {
    organizationId: buyer.id,
    key: buyer.key,
    account: createStub(namespaceOf(buyer.api()), ""),
  };
  const expectCancelledFree = (id) =>
    expect([buyer.job(id).state.status, buyer.balances()]).toEqual(["cancelled", before]);
  return { world, buyer, leaving, context, caller, expectCancelledFree };
}

// The local runtime does not notice a client that disconnects before its reply,
// so this test aborts the signal itself.
test("a buyer who leaves before the first token has the job cancelled", async () => {
  const { buyer, leaving, context, caller, expectCancelledFree } = setUp();
  const id = buyer.submit(CHAT);
  const reply = streamText(context, caller, buyer.job(id), {});
  leaving.abort();
  await expect(reply).rejects.toMatchObject({ code: "gone" });
  expectCancelledFree(id);
});

test("a buyer on the line is told when the last provider that could take the job has left", async () => {
  const { world, buyer, context, caller, expectCancelledFree } = setUp();
  const provider = world.organization(0);
  await Promise.all([provider.poll("rig", 0, TEXT_OFFER), world.clock.advance()]);
  const id = buyer.submit(CHAT);
  let looks = 0;
  const waiting = waitOrCancel(context, caller, id, async () => {
    if (++looks === 2) world.queue.leave({ provider: provider.id, agent: "rig" });
    return looks > 2 ? "still waiting" : undefined;
  });
  await expect(waiting).rejects.toMatchObject({ code: "provider_unavailable", status: 424 });
  expect(looks).toBe(2);
  expectCancelledFree(id);
});

/** Waits for a chat whose provider sends heartbeats and nothing else, until it calls `atTheEnd` after 280 s. */
async function waitForHungProvider(atTheEnd = (_lease) => {}) {
  const { world, buyer, context, caller } = setUp();
  const now = vi.spyOn(Date, "now").mockImplementation(() => world.clock.nowMs());
  onTestFinished(() => now.mockRestore());
  const provider = world.organization(0);
  const id = buyer.submit({ ...CHAT, stream: null });
  const lease = await world.take(provider, "rig", TEXT_OFFER);
  context.hono.var.arrivedMs = Date.now();
  const endMs = world.clock.nowMs() + 280 * SECOND;
  const outcome = await waitOrCancel(context, caller, id, async (timeoutMs) => {
    if (buyer.job(id).state.status === "completed") return "the reply";
    await world.clock.advance(timeoutMs);
    if (timeoutMs === 0) return undefined;
    lease.heartbeat();
    if (world.clock.nowMs() >= endMs) atTheEnd(lease);
    return undefined;
  }).catch((error) => error);
  return { outcome, job: buyer.job(id) };
}

test("a request that times out ends its job as the provider's failure", async () => {
  expect(await waitForHungProvider()).toMatchObject({
    outcome: { code: "provider_timeout" },
    job: { state: { status: "failed", code: "provider_timeout" }, attempts: [{ outcome: "timed_out" }] },
  });
});

test("a reply that arrives as the request times out is returned, since it has been paid for", async () => {
  const output = { items: [], tokens: { input_tokens: 1, output_tokens: 1 } };
  const { outcome } = await waitForHungProvider((lease) => lease.settle({ status: "completed", output }));
  expect(outcome).toBe("the reply");
});
