// A Worker that runs the real account logic on real Durable Object storage, and counts the rows that
// Cloudflare would bill as read for one admission among `?customers=` prepaid customers with a key each.
import { DurableObject } from "cloudflare:workers";
import { AccountCore } from "../../../apps/gateway/src/account/core.ts";
import { Alarm } from "../../../apps/gateway/src/platform/durable/alarm.ts";
import { openDatabase } from "../../../apps/gateway/src/platform/durable/database.ts";
import { systemClock } from "../../../apps/gateway/src/platform/time.ts";

const POLICY = { limits: [{ metric: "usd", window: "lifetime", max: 50 }] };
const ORDER = {
  model: "capstan/test-video",
  subject: { kind: "video", input: { prompt: "a kite", duration: 1 }, facts: { randomSeed: 1 } },
  lowestAsks: new Map(),
  routing: { max_price_usd: 0.000001 },
  files: [],
  startWithinMs: 3600_000,
};

export class Counter extends DurableObject {
  async measure(customers: number) {
    const { storage } = this.ctx;
    const startMs = Date.now();
    let cursors = [];
    const exec = (...args) => cursors[cursors.push(storage.sql.exec(...args)) - 1];
    const { api } = new AccountCore({
      organizationId: "org_test",
      db: openDatabase({ sql: { exec }, transactionSync: (work) => storage.transactionSync(work) }),
      // The clock stands still, because a key that was last used over a minute ago costs one more row.
      clock: { ...systemClock, nowMs: () => startMs },
      alarm: new Alarm(null, () => {}),
      settings: () => ({ maxQueuedJobs: Infinity }),
      outboxHandlers: new Proxy({}, { get: () => async () => {} }),
    });
    const once = (key) => ({ key, fingerprint: "" });
    const admit = (index, name) =>
      api.admit(`hash${index}`, { jobId: `gen_${name}`, idempotency: once(name) }, ORDER);

    api.open({
      name: "Test",
      creditMicros: 1e9,
      keys: [{ role: "master", hash: "master" }],
      fingerprint: "",
    });
    api.replacePolicy("master", POLICY);
    for (let index = 0; index < customers; index++) {
      api.upsertCustomer(
        "master",
        { customer_id: `c${index}`, policy: POLICY, prepaid: true },
        once(`c${index}`),
      );
      api.creditCustomer("master", `c${index}`, { amount_usd: 1 }, once("funds"));
      const secretRequest = { secret: { hash: `hash${index}` }, nonce: "", idempotency: once(`k${index}`) };
      api.createCustomerKey("master", `c${index}`, { policy: POLICY }, secretRequest);
      admit(index, `j${index}`);
      // Lets the outbox drain.
      if (index % 10 === 9) await scheduler.wait(0);
      cursors = [];
    }

    const own = admit(5, "measured").limits;
    const rowsRead = cursors.reduce((sum, cursor) => sum + cursor.rowsRead, 0);
    const limits = [...api.getPolicy("master").limits, ...own];
    return {
      rowsRead,
      used: limits.map(({ used }) => used),
      heldUsd: api.getWallet("hash5", null).held_usd,
    };
  }
}

export default {
  async fetch(request, env) {
    const customers = new URL(request.url).searchParams.get("customers");
    return Response.json(await env.COUNTER.getByName(customers).measure(Number(customers)));
  },
};
