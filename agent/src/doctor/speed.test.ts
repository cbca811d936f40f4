import { expect, test } from "vitest";
import { speedFinding } from "./speed.ts";

const MODEL = "lightricks/ltx-2.3-distilled";
const CLIP = { job: "5 s of 1280x720 at 24 fps", seconds: 60, quantity: 5, inputQuantity: 0 };
const finding = (terms, timing = CLIP, model = MODEL) =>
  speedFinding({ name: "rig", terms }, model, timing, 10);

test("5 s of 720p in a minute earns $5.40 an hour at $0.02", () => {
  const { message, measurement } = finding({ priceUsd: 1, pricesUsd: { [MODEL]: 0.02 } });
  expect(measurement).toMatchObject({ seconds_per_unit: 12, price_usd: 0.02, earnings_usd_per_hour: 5.4 });
  expect(message).toContain("earns $5.40 an hour, after the gateway's 10% fee. That assumes a full queue.");
});

test("text earns its two prices", () => {
  const timing = { job: "one chat", seconds: 36, quantity: 0.001, inputQuantity: 0.003 };
  expect(finding({ priceUsd: { input: 1, output: 7 } }, timing, "acme/knots").measurement).toMatchObject({
    seconds_per_unit: 9000,
    earnings_usd_per_hour: 0.9,
  });
});

test("a private agent earns nothing, and a server that counts no tokens is not measured", () => {
  expect(finding({ private: true }).measurement.earnings_usd_per_hour).toBe(0);
  expect(finding({}, { ...CLIP, quantity: 0 }, "acme/knots").status).toBe("warning");
});
