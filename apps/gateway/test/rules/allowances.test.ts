import { expect, test } from "vitest";
import { newId } from "../../src/platform/ids.ts";
import { CHAT, HOUR, requestOf, SECOND, TEXT_OFFER, times, World } from "../world.ts";

const OWN = { routing: { own_gpus: "only" } };

/** Does what the Worker does around a call to Llama Guard. Returns the job, if the prompt is safe. */
function screen(buyer, { isSafe = false, as = buyer.key, order = {} } = {}) {
  const [submission, request] = [
    { jobId: newId("gen"), idempotency: null },
    { ...requestOf({}), ...order },
  ];
  expect(buyer.api().beginScreening(as, submission, request)).toBeNull();
  return isSafe && buyer.api().admit(as, { ...submission, wasScreened: true }, request).view.job;
}

test("screenings that lead to no job are limited, for each customer apart, and those that do are not", async () => {
  const world = new World();
  const buyer = world.organization(1e9);
  times(70, () => screen(buyer, { isSafe: true }));
  times(60, () => screen(buyer));
  expect(() => screen(buyer)).toThrow("try again in 5 s");
  await world.clock.advance(5 * SECOND);
  screen(buyer);

  const [last, ...others] = times(5, (index) => buyer.customerKey(`customer-${index}`));
  for (const as of others) times(60, () => screen(buyer, { as }));
  expect(() => screen(buyer, { as: last })).toThrow("Too many prompts");
});

test("a screening takes no turn of a round robin", () => {
  const buyer = new World().organization(1e9);
  const lowestAsks = new Map([...CHAT.lowestAsks, ["other", TEXT_OFFER.ask]]);
  const order = { ...CHAT, lowestAsks, routing: { strategy: "round_robin", fallbacks: ["other"] } };
  expect(times(3, () => screen(buyer, { isSafe: true, order }).order.model)).toEqual([
    "chat",
    "other",
    "chat",
  ]);
});

test("an organization with no money has a daily allowance of jobs and files, only if the operator sets one", async () => {
  const unlimited = new World().organization(0);
  times(5, () => unlimited.submit(OWN));

  const world = new World({ unfundedJobsPerDay: 4 });
  const [broke, funded] = [world.organization(0), world.organization(1)];
  times(5, () => funded.submit(OWN));
  times(3, () => broke.submit(OWN));
  broke.api().stageFile(broke.key, "file_1");
  expect(() => broke.submit(OWN)).toThrow("try again in 21600 s");
  expect(() => broke.api().stageFile(broke.key, "file_2")).toThrow("4 jobs and files a day");
  await world.clock.advance(6 * HOUR);
  broke.submit(OWN);
  expect(() => broke.submit(OWN)).toThrow("Add credit");

  expect(() => new World({ unfundedJobsPerDay: 0 }).organization(0).submit(OWN)).toThrow(
    /Add credit on the dashboard's Billing page\.$/,
  );
});

test("a provider with no money has few slots, until it earns some or the operator trusts it", async () => {
  const world = new World({ unfundedMaxSlots: 1 });
  const [earner, trusted] = [world.organization(0), world.organization(0)];
  world.organization().submit();
  const lease = await world.take(earner);
  void trusted.poll();
  for (const provider of [earner, trusted])
    expect(() => provider.poll("second")).toThrow("no credit and no earnings");
  lease.settle();
  trusted.api().decideStanding({ standing: "trusted" });
  await world.clock.advance();
  for (const provider of [earner, trusted]) expect(() => provider.poll("second")).not.toThrow();
});
