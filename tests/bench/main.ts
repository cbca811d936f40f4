import { Market } from "../support/market.ts";
import { cleanUp } from "../support/process.ts";
import { benchDispatch } from "./dispatch.ts";
import { benchGallery } from "./gallery.ts";
import { benchLargeOutput } from "./large-output.ts";
import { benchStreaming } from "./streaming.ts";
import { benchUtilization } from "./utilization.ts";

const BENCHMARKS = {
  dispatch: benchDispatch,
  gallery: benchGallery,
  streaming: benchStreaming,
  utilization: benchUtilization,
  ...(process.platform === "linux" && { output: benchLargeOutput }),
};
const chosen = process.argv.slice(2);

for (const [name, benchmark] of Object.entries(BENCHMARKS)) {
  if (chosen.length > 0 && !chosen.includes(name)) continue;
  try {
    await benchmark(await new Market().start());
  } finally {
    await cleanUp();
  }
}
