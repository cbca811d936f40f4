import { parseArgs } from "node:util";
import { plant } from "./planted.ts";

const { values } = parseArgs({
  options: {
    seeds: { type: "string" },
    from: { type: "string", default: "1" },
    plant: { type: "string" },
    cheating: { type: "boolean" },
  },
});
if (values.plant) plant(values.plant);
const { simulate } = await import("./simulate.ts");

const { compareStrategies } = await import("./cheating.ts");

async function runSeeds(from: number, seeds: number) {
  const counts = {};
  for (let seed = from; seed < from + seeds; seed++) {
    const { endings, inspections, faultCounts, queueCounts, moneyCounts } = await simulate(seed).catch(
      (error) => {
        console.error(error.message);
        process.exit(1);
      },
    );
    for (const [name, count] of [
      ...[...endings.map(([status]) => status), ...inspections].map((name) => [name, 1]),
      ...Object.entries({ ...faultCounts, ...queueCounts, ...moneyCounts }),
    ])
      counts[name] = (counts[name] ?? 0) + count;
  }
  console.log(
    `${seeds} seeds passed. Jobs and inspections by ending, faults by kind, changes to queues, and movements of money:`,
    counts,
  );
}

async function printCheating() {
  const size = { jobs: 200, seeds: 2 };
  const [without, inspected] = [await compareStrategies(size, false), await compareStrategies(size, true)];
  const format = ({ earned, profit }) =>
    [earned, profit].map((share) => `${Math.round(100 * share)}%`.padStart(9)).join("");
  console.log(
    `\nWhat a cheater keeps, against an honest provider in its place (${size.seeds} runs of ${size.jobs} jobs):`,
  );
  console.log(`${"".padEnd(55)}${"No inspector".padStart(18)}${"With enforcement".padStart(18)}`);
  console.log(`${"".padEnd(55)}${"   Earned   Profit".repeat(2)}`);
  for (const name of Object.keys(inspected))
    console.log(`${name.padEnd(55)}${format(without[name])}${format(inspected[name])}`);
}

if (!values.cheating) await runSeeds(Number(values.from), Number(values.seeds ?? 1000));
if (values.cheating || values.seeds === undefined) await printCheating();
