import { setTimeout } from "node:timers/promises";
import { jobFor, type Market } from "../support/market.ts";
import { startFloor } from "./floor.ts";
import { percentile, printTable } from "./measure.ts";

const WARM_UP = 200;
const SAMPLES = 300;
/** Lets the poll park and the last job's messages drain, so that the gateway is idle. */
const SETTLE_MS = 5;

/** From the start of the buyer's POST until the idle provider has read its job. */
export async function benchDispatch(market: Market) {
  const [buyer, provider, floor] = await Promise.all([
    market.organization(),
    market.provider(),
    startFloor(),
  ]);
  const dispatchMs: number[] = [];
  const floorMs: number[] = [];
  for (let round = 0; round < WARM_UP + SAMPLES; round++) {
    const polled = provider.poll();
    await setTimeout(SETTLE_MS);
    const startMs = performance.now();
    const submitted = buyer.generations.create(jobFor([provider]));
    await polled;
    dispatchMs.push(performance.now() - startMs);
    await buyer.generations.cancel((await submitted).id);
    await setTimeout(SETTLE_MS);
    floorMs.push(await floor.requestMs());
  }
  await floor.stop();

  const at = (samples: number[], share: number) => percentile(samples.slice(WARM_UP), share);
  const spread = (samples: number[]) =>
    `p50 ${at(samples, 0.5).toFixed(1)} ms, p95 ${at(samples, 0.95).toFixed(1)} ms`;
  printTable(`Dispatch to an idle provider (${SAMPLES} jobs)`, {
    "Floor: a Worker, one object, one row": spread(floorMs),
    "Submit to dispatch": spread(dispatchMs),
    "Ratio at p50": `${(at(dispatchMs, 0.5) / at(floorMs, 0.5)).toFixed(1)} x`,
  });
}
