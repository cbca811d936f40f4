import { expect, test } from "vitest";
import { SECOND, World } from "../../../test/world.ts";
import { newId } from "../../platform/ids.ts";

const PAUSE_MS = 750;

/** `send` makes one request with the same content each time, and returns the id of the job that it gets. */
function setUp(client = {}) {
  const world = new World();
  const buyer = world.organization(1e9);
  const identify = (key: string, changes = {}) =>
    buyer.api().identifyCall(buyer.key, {
      idempotency: { key, fingerprint: "content" },
      arrivedMs: world.clock.nowMs(),
      minPauseMs: PAUSE_MS,
      maxRetries: 9,
      reportsReplies: false,
      ...client,
      ...changes,
    });
  const send = (changes = {}) => buyer.submit({ idempotency: identify(newId("req"), changes) });
  async function sendAfter(ms: number, changes = {}) {
    await world.clock.advance(ms);
    return send(changes);
  }
  async function complete({ isAnswered = true } = {}) {
    const { jobId, settle } = await world.take(world.organization(0));
    settle();
    if (isAnswered) buyer.api().noteHeldReply(buyer.key, jobId);
  }
  return { world, buyer, identify, send, sendAfter, complete };
}

test("a repeat gets the job whose reply may have been lost, even after a reset and a client's longest timeout", async () => {
  const { buyer, send, sendAfter } = setUp();
  const first = send();
  expect(await sendAfter(PAUSE_MS)).toBe(first);
  buyer.reset();
  expect(await sendAfter(310 * SECOND)).toBe(first);
  expect(await sendAfter(331 * SECOND)).not.toBe(first);
});

test("a loop that is faster than the client's retries gets a job for each request", async () => {
  const { sendAfter } = setUp();
  const ids = new Set();
  for (let count = 0; count < 20; count++) ids.add(await sendAfter(PAUSE_MS - 1));
  expect(ids.size).toBe(20);
});

test("a job is given to no more repeats than its client would make", async () => {
  const { send, sendAfter } = setUp({ maxRetries: 2 });
  const first = send();
  expect([await sendAfter(SECOND), await sendAfter(SECOND)]).toEqual([first, first]);
  expect(await sendAfter(SECOND)).not.toBe(first);
});

test("calls that were sent together and all lost their replies each find a job of their own", async () => {
  const { send, sendAfter } = setUp();
  const ids = [send(), send(), send()];
  expect([await sendAfter(SECOND), send(), send()]).toEqual(ids);
});

test("a repeat is a new job once the client has shown that it has the earlier one's id, or that one is cancelled", async () => {
  const { buyer, send, sendAfter } = setUp();
  const read = send();
  buyer.api().noteJobReceived(buyer.key, read);
  const reported = await sendAfter(SECOND);
  const cancelled = await sendAfter(SECOND, { receivedJobId: reported });
  buyer.api().cancelJob(buyer.key, cancelled);
  expect(new Set([read, reported, cancelled, await sendAfter(SECOND)]).size).toBe(4);
});

test("a customer cannot mark another's job as received", async () => {
  const { buyer, send, sendAfter } = setUp();
  const first = send();
  buyer.api().noteJobReceived(buyer.customerKey("acme"), first);
  expect(await sendAfter(SECOND)).toBe(first);
});

test("a retry that overtakes its first request's admission shares its key, and a repeated call changes nothing", async () => {
  const { world, identify } = setUp();
  expect([identify("first").key, identify("first").key]).toEqual(["first", "first"]);
  await world.clock.advance(SECOND);
  expect(identify("second").key).toBe("first");
});

test.each([
  ["at once is the client's next call", PAUSE_MS - 1, {}, false],
  ["at once is a retry, from a client that would have reported the reply", 1, { reportsReplies: true }, true],
  ["after a retry's pause is a retry", SECOND, {}, true],
  ["later than any retry is a new call", 6 * SECOND, {}, false],
])("when a held reply has been sent, a repeat that comes %s", async (_, afterMs, client, isRetry) => {
  const { world, send, sendAfter, complete } = setUp(client);
  const first = send();
  await world.clock.advance(SECOND);
  await complete();
  expect((await sendAfter(afterMs)) === first).toBe(isRetry);
});

test("a client that has retried often is given longer to come back for its completed job", async () => {
  const { send, sendAfter, complete } = setUp();
  const first = send();
  for (let retries = 0; retries < 6; retries++) await sendAfter(SECOND);
  await complete();
  expect(await sendAfter(30 * SECOND)).toBe(first);
});

test.each([1, 60 * SECOND])(
  "a repeat %i ms after a job completed gets it, if its client had left",
  async (afterMs) => {
    const { world, send, sendAfter, complete } = setUp();
    const first = send();
    await world.clock.advance(SECOND);
    await complete({ isAnswered: false });
    expect(await sendAfter(afterMs)).toBe(first);
  },
);
