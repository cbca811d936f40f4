import { expect, test } from "vitest";
import { CHAT, requestOf, SECOND, TEXT_OFFER, World } from "../../../test/world.ts";
import { newId } from "../../platform/ids.ts";

const KEPT_MS = 90 * SECOND;

function setUp() {
  const world = new World();
  const buyer = world.organization();
  let arrivals = 0;
  /** An attempt that arrives after all those before it. */
  const attempt = (retryCount: number | null, fingerprint = "same") => ({
    id: newId("gen"),
    fingerprint,
    retryCount,
    arrivedMs: world.clock.nowMs() + ++arrivals,
    keptMs: KEPT_MS,
  });
  const admit = (sending, as = buyer.key, order = {}) =>
    buyer.api().admit(as, { jobId: sending.id, idempotency: null, sending }, { ...requestOf({}), ...order })
      .view.job.id;
  const send = (retryCount: number | null, as?: string) => admit(attempt(retryCount), as);
  const countRows = () => buyer.db.all("SELECT 1 FROM recent_requests").length;
  return { world, buyer, attempt, admit, send, countRows };
}

test("equal calls get a job each, and their retries get those jobs, one each", () => {
  const { send } = setUp();
  const [first, second] = [send(0), send(0)];
  expect(second).not.toBe(first);
  expect([send(1), send(1), send(2)]).toEqual([second, first, second]);
  expect([first, second]).not.toContain(send(1));
});

test("a retry gets no job of another request or another caller", () => {
  const { buyer, attempt, admit, send } = setUp();
  const [acme, zenith] = [buyer.customerKey("acme"), buyer.customerKey("zenith")];
  const first = send(0, acme);
  const others = [send(1, zenith), send(1), admit(attempt(1, "other"), acme)];
  expect([new Set([first, ...others]).size, send(1, acme)]).toEqual([4, first]);
});

test("a call that the Worker sends twice gets the same job both times", () => {
  const { attempt, admit, send } = setUp();
  const [, latest, retry] = [send(0), send(0), attempt(1)];
  expect([admit(retry), admit(retry)]).toEqual([latest, latest]);
});

test("an attempt that its own retry overtakes gets the retry's job, and a later call does not", () => {
  const { attempt, admit, send } = setUp();
  const [slow, otherSlow] = [attempt(0), attempt(0)];
  const retried = send(1);
  expect(send(0)).not.toBe(retried);
  expect(admit(slow)).toBe(retried);
  expect(admit(otherSlow)).not.toBe(retried);
});

test("the retry of a refused attempt makes a job, and leaves an equal call's job to that call's retry", () => {
  const { buyer, attempt, send } = setUp();
  const admitted = send(0);
  buyer.api().recordRefusal(buyer.key, attempt(0));
  expect(send(1)).not.toBe(admitted);
  expect(send(1)).toBe(admitted);
});

test("a retry gets a job that was charged for, and replaces one that ended for free", async () => {
  const { world, buyer, send } = setUp();
  const cancelled = send(0);
  buyer.api().cancelJob(buyer.key, cancelled);
  const replacement = send(1);
  (await world.take(world.organization(0))).settle();
  expect([replacement === cancelled, send(2)]).toEqual([false, replacement]);
});

test("a client that counts nothing stores nothing, and gets its job back once after it has disconnected", () => {
  const { buyer, attempt, admit, send, countRows } = setUp();
  const sending = attempt(null);
  const first = admit(sending);
  expect([send(null) === first, countRows()]).toEqual([false, 0]);
  buyer.api().recordDisconnect(buyer.key, sending, first);
  expect([send(null) === first, send(null) === first]).toEqual([true, false]);
});

test("requests are forgotten when their time is up, or their customer is erased", async () => {
  const { world, buyer, send, countRows } = setUp();
  const [first] = [send(0), send(0, buyer.customerKey("acme"))];
  buyer.api().eraseCustomer(buyer.key, "acme");
  await world.clock.advance(SECOND);
  expect(countRows()).toBe(1);
  await world.clock.advance(KEPT_MS);
  expect([countRows(), send(1) === first]).toEqual([0, false]);
});

async function startStream() {
  const { world, buyer, attempt, admit } = setUp();
  const first = attempt(0);
  const id = admit(first, buyer.key, CHAT);
  const { jobId, round } = await world.take(world.organization(0), "rig", TEXT_OFFER);
  const say = (number: number) => {
    const choices = [{ index: 0, delta: { content: `word${number}` } }];
    buyer.api().heartbeat({ jobId, round }, { chunks: [{ number, choices }] });
  };
  const read = (position: number) => buyer.api().readStream(id, { position, round: null });
  say(0);
  read(0);
  read(1);
  return { world, buyer, first, id, say, read, retry: () => admit(attempt(1), buyer.key, CHAT) };
}

test("a paused stream takes no tokens until a retry comes, and the first attempt then cannot end it", async () => {
  const { buyer, first, id, say, read, retry } = await startStream();
  expect(buyer.api().pauseStream(buyer.key, first, id)).toBe(true);
  say(1);
  expect([read(1).pieces, retry()]).toEqual([[], id]);
  say(1);
  buyer.api().cancelJob(buyer.key, id, first);
  buyer.api().timeOutJob(buyer.key, id, "Too late.", first);
  expect(read(0)).toMatchObject({
    pieces: [expect.stringContaining("word0"), expect.stringContaining("word1")],
    ending: null,
  });
});

test("a stream that no retry takes is cancelled, and an old one is neither paused nor replayed", async () => {
  const { world, buyer, first, id, say, read } = await startStream();
  for (const number of [1, 2, 3]) {
    await world.clock.advance(8 * SECOND);
    say(number);
    read(number + 1);
  }
  expect([read(0).ending, buyer.api().pauseStream(buyer.key, first, id)]).toEqual(["broken", false]);
  expect(buyer.api().cancelJob(buyer.key, id, first).job.state.status).toBe("cancelled");
});
