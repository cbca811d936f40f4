import { expect, test } from "vitest";
import { BAD_INPUT, CHAT, DAY, DELIVERED, HOUR, SECOND, TEXT_OFFER, World } from "../../../test/world.ts";

function setUp(...limits) {
  const world = new World();
  const [buyer, provider] = [world.organization(1e9), world.organization(0)];
  const as = buyer.customerKey("acme", { limits });
  const submit = (order = {}) => buyer.submit({ as, ...order });
  const used = () =>
    buyer
      .api()
      .allowance(as)
      .map((limit) => limit.used);
  return { world, buyer, provider, submit, used };
}

const IMAGES = {
  model: "capstan/test-image",
  subject: { kind: "image", input: { prompt: "a" }, count: 2, facts: {} },
};
const JOBS = { tokens: CHAT, images: IMAGES };
// Each limit has room for ten jobs. One video uses 5 seconds and $0.10.
const ROOM_FOR_TEN = { requests: 10, video_seconds: 50, usd: 1, tokens: 2000, images: 20, concurrent: 10 };

test.each(Object.entries(ROOM_FOR_TEN))(
  "50 requests over five keys against %s of %d admit exactly 10",
  async (metric, max) => {
    const buyer = new World().organization(1e9);
    const policy = { limits: [{ metric, max, window: metric === "concurrent" ? undefined : "day" }] };
    const keys = Array.from({ length: 5 }, () => buyer.customerKey("acme", policy));
    const outcomes = await Promise.allSettled(
      Array.from({ length: 50 }, async (_, index) => buyer.submit({ as: keys[index % 5], ...JOBS[metric] })),
    );
    expect(outcomes.filter(({ status }) => status === "fulfilled")).toHaveLength(10);
    expect(outcomes.filter(({ reason }) => reason?.limit.metric === metric)).toHaveLength(40);
  },
);

test("after 240 mixed endings every counter is what was delivered, and requests are those accepted", async () => {
  const metrics = ["usd", "video_seconds", "tokens", "images", "requests"];
  const { world, buyer, provider, submit, used } = setUp(
    ...metrics.map((metric) => ({ metric, window: "month", max: 1e6 })),
    { metric: "concurrent", max: 1 },
  );
  const offers = [
    {},
    { model: IMAGES.model, modes: ["text_to_image"], ask: { unit: 3000, input: 0 } },
    TEXT_OFFER,
  ];
  const counted = { ...DELIVERED, output: { items: [], tokens: { input_tokens: 70, output_tokens: 10 } } };
  const endings = [
    async () => {
      const lease = await world.take(provider, "rig", offers);
      lease.settle(lease.model === CHAT.model ? counted : DELIVERED);
    },
    async () => (await world.take(provider, "rig", offers)).settle(BAD_INPUT),
    (id) => buyer.api().cancelJob(buyer.key, id),
    () => world.clock.advance(HOUR),
  ];
  const jobs = [{ routing: { max_price_usd: 0.03 } }, IMAGES, CHAT];
  for (let index = 0; index < 240; index++) await endings[index % 4](submit(jobs[index % 3]));
  expect(used()).toEqual([(20 * (100_000 + 6000 + 20)) / 1e6, 100, 1600, 40, 240, 0]);
});

test.each([
  ["second", SECOND],
  ["minute", 60 * SECOND],
  ["hour", HOUR],
  ["day", DAY],
  ["week", 4 * DAY],
  ["month", 31 * DAY],
])("a limit per %s resets exactly when its refusal says", async (window, leftMs) => {
  const { world, submit } = setUp({ metric: "requests", window, max: 1 });
  const resets_at = new Date(world.clock.nowMs() + leftMs).toISOString();
  submit();
  await world.clock.advance(leftMs - 1);
  expect(submit).toThrow(
    expect.objectContaining({ retryAfterSeconds: 1, limit: expect.objectContaining({ resets_at }) }),
  );
  await world.clock.advance(1);
  expect(submit).not.toThrow();
});

test("a lifetime limit never resets, and is the one named when several are full", async () => {
  const { world, submit } = setUp(
    { metric: "requests", window: "second", max: 1 },
    { metric: "requests", window: "lifetime", max: 1 },
  );
  submit();
  expect(submit).toThrow(
    "requests in all is reached: 1 of 1 is used, and this job needs 1. It does not reset.",
  );
  await world.clock.advance(400 * DAY);
  expect(submit).toThrow("It does not reset.");
});

test("what a job gives back after its window has ended frees nothing in the next", async () => {
  const { world, buyer, submit, used } = setUp(
    { metric: "usd", window: "minute", max: 0.1 },
    { metric: "usd", window: "day", max: 9 },
  );
  const first = submit();
  await world.clock.advance(60 * SECOND);
  submit();
  buyer.api().cancelJob(buyer.key, first);
  expect(used()).toEqual([0.1, 0.1]);
  expect(submit).toThrow("spending per minute");
});

test("a new limit counts what was used before it was set", () => {
  const { buyer, submit } = setUp();
  submit();
  buyer.customerKey("acme", { limits: [{ metric: "video_seconds", window: "day", max: 9.5 }] });
  expect(submit).toThrow("5 of 9.5 is used, and this job needs 5");
});

test("a limit of 0 blocks even a free job, but only jobs that its metric and model concern", () => {
  const blocked = (limit) => () =>
    setUp({ window: "day", max: 0, ...limit }).submit({ routing: { max_price_usd: 0 } });
  expect(blocked({ metric: "usd" })).toThrow("Waiting will not make room");
  expect(blocked({ metric: "requests", model: "capstan/*" })).toThrow("requests per day on capstan/*");
  expect(blocked({ metric: "images" })).not.toThrow();
  expect(blocked({ metric: "requests", model: "lightricks/*" })).not.toThrow();
});

test("a limit on a pattern counts its models together", () => {
  const { submit, used } = setUp({ metric: "requests", window: "day", max: 2, model: "lightricks/*" });
  for (const model of ["lightricks/ltx-2", "capstan/test-video", "lightricks/ltx-2.3"]) submit({ model });
  expect(used()).toEqual([2]);
});
