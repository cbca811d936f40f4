import { DAY, SECOND, times } from "../world.ts";
import { Auditor } from "./auditor.ts";
import { Buyer } from "./buyer.ts";
import { Cluster } from "./cluster.ts";
import { CHARACTERS, Provider } from "./provider.ts";

const JOBS_PER_BUYER = 12;
const AUDIT_MS = 15 * SECOND;
/** Far less than a patient job's day, so a lost ticket cannot pass as a job that nobody wanted. */
const DRAIN_MS = 3 * 3600 * SECOND;
/** Longer than any message is delayed, any alarm is late, or any agent is silent. */
const QUIET_MS = 300 * SECOND;

async function play(cluster: Cluster) {
  const { clock, dice, network } = cluster;
  const buyers = times(dice.between(1, 3), () => new Buyer(cluster));
  const providers = [
    new Provider(cluster, "honest", 10_000),
    ...times(
      dice.between(1, 4),
      () => new Provider(cluster, dice.pick(CHARACTERS), dice.pick([5000, 10_000, 20_000])),
    ),
    ...(dice.chance(0.3) ? [new Provider(cluster, dice.pick(CHARACTERS), 10_000, buyers[0].id)] : []),
  ];
  const auditor = new Auditor(cluster, buyers, providers);
  const start = (work) => work.catch((error) => cluster.crashes.push(error));
  async function passWhile(isOn: () => boolean, mostMs: number) {
    for (let passedMs = 0; passedMs < mostMs && isOn(); passedMs += AUDIT_MS) {
      await clock.advance(AUDIT_MS);
      auditor.check();
    }
  }

  let isBuying = true;
  for (const provider of providers) start(provider.run());
  start(Promise.all(buyers.map((buyer) => buyer.run(JOBS_PER_BUYER)))).then(() => {
    isBuying = false;
  });
  await passWhile(() => isBuying, DAY);

  network.isFaulty = false;
  for (const provider of providers) provider.character = "honest";
  await clock.advance(QUIET_MS);
  await passWhile(() => auditor.unfinished.length > 0, DRAIN_MS);
  for (const provider of providers) provider.isWorking = false;
  await clock.advance(QUIET_MS);
  auditor.check();
  auditor.checkDrained();

  const jobs = buyers.flatMap(({ id }) => auditor.jobs(id));
  await clock.advance(4 * DAY);
  auditor.checkIdle();
  return { endings: jobs.map(({ id, state }) => [state.status, id, state.endedMs]), struck: network.struck };
}

/** One market's life, from a seed. Throws, naming the seed, if a promise is broken. */
export async function simulate(seed: number) {
  const { error } = console;
  // Every lost message is logged.
  console.error = () => {};
  try {
    return await play(new Cluster(seed));
  } catch (cause) {
    throw new Error(
      `Seed ${seed}: ${cause.message}\nReplay it with: npm run simulate -- --from ${seed} --seeds 1`,
      { cause },
    );
  } finally {
    console.error = error;
  }
}
