import { DAY, SECOND, times } from "../world.ts";
import { Auditor } from "./auditor.ts";
import { Buyer } from "./buyer.ts";
import { Cluster } from "./cluster.ts";
import { TaskAgent } from "./inspector.ts";
import { Finance } from "./money/finance.ts";
import { QueueOperator, SERVED } from "./operator.ts";
import { BEHAVIOURS, Provider } from "./provider.ts";
import { Random } from "./random.ts";

const JOBS_PER_BUYER = 12;
const AUDIT_MS = 15 * SECOND;
/**
 * Jobs get this long to end. It is far less than the day that a patient job may wait, so a job whose ticket
 * was lost cannot expire and hide the loss.
 */
const DRAIN_MS = 3 * 3600 * SECOND;
/** This is longer than any message is delayed, any alarm is late, or any agent is silent. */
const QUIET_MS = 300 * SECOND;
/** This is longer than a payment or a dispute is watched, or an earning is held. */
const SETTLE_MS = 320 * DAY;

async function runMarket(cluster: Cluster) {
  const { clock, random, network } = cluster;
  const buyers = times(random.between(1, 3), () => new Buyer(cluster));
  const providers = [
    new Provider(cluster, "honest", 10_000),
    ...times(
      random.between(1, 4),
      () => new Provider(cluster, random.pick(BEHAVIOURS), random.pick([5000, 10_000, 20_000])),
    ),
    ...(random.chance(0.3) ? [new Provider(cluster, random.pick(BEHAVIOURS), 10_000, buyers[0].id)] : []),
  ];
  // The first provider is the honest one that lets every job end. The second may be spot-checked, and so suspended.
  providers[1].isCheckable = random.chance(0.5);
  const taskAgents = random.chance(0.5)
    ? [new TaskAgent(cluster), new TaskAgent(cluster, providers[1].id)]
    : [];
  const operator = random.chance(0.6) ? new QueueOperator(cluster, taskAgents) : undefined;
  if (operator) {
    // An agent that polls in several queues would also find a job that was left in the wrong one, so some markets have none.
    const pollsSeveral = random.chance(0.6);
    const offers = pollsSeveral ? [SERVED, SERVED.toReversed(), [SERVED[0]]] : SERVED.map((model) => [model]);
    for (const buyer of buyers) buyer.models = SERVED;
    for (const provider of providers) provider.models = random.pick(offers);
    providers[0].models = offers[0];
    if (!pollsSeveral)
      providers.push(Object.assign(new Provider(cluster, "honest", 10_000), { models: offers[1] }));
  }
  const auditor = new Auditor(cluster, buyers, providers);
  const finance = new Finance(
    cluster,
    buyers.map(({ id }) => id),
    providers.map(({ id }) => id),
  );
  const start = (work) => work.catch((error) => cluster.crashes.push(error));
  async function advanceWhile(condition: () => boolean, maxMs: number) {
    for (let passedMs = 0; passedMs < maxMs && condition(); passedMs += AUDIT_MS) {
      await clock.advance(AUDIT_MS);
      auditor.check();
    }
  }

  let isBuying = true;
  for (const agent of [...providers, ...taskAgents]) start(agent.run());
  if (operator && random.chance(0.6)) {
    // The first jobs then reach two queues at once, while the agents are idle in both.
    start(operator.move(SERVED[0]));
    await clock.advance(5 * SECOND);
  }
  const buying = buyers.map((buyer) => buyer.run(JOBS_PER_BUYER));
  start(Promise.all([...buying, finance.topUp(), finance.run(5, 40 * SECOND)])).then(() => {
    isBuying = false;
  });
  if (operator) start(operator.run(() => isBuying));
  await advanceWhile(() => isBuying, DAY);

  network.isFaulty = false;
  for (const provider of providers) provider.behaviour = "honest";
  await clock.advance(QUIET_MS);
  if (operator) start(operator.rebuildLostQueues());
  await advanceWhile(() => auditor.unfinished.length + auditor.pendingInspections.length > 0, DRAIN_MS);
  for (const agent of [...providers, ...taskAgents]) agent.isWorking = false;
  await clock.advance(QUIET_MS);
  auditor.check();
  auditor.checkDrained();

  const jobs = buyers.flatMap(({ id }) => auditor.jobs(id));
  // Earnings mature and jobs expire, while payments are still being taken back.
  network.isFaulty = true;
  start(finance.run(5, DAY));
  await clock.advance(6 * DAY);
  network.isFaulty = false;
  await clock.advance(QUIET_MS);
  start(finance.close());
  await clock.advance(SETTLE_MS);
  auditor.checkIdle();
  auditor.money.checkSettled(buyers);
  return {
    endings: jobs.map(({ id, state }) => [state.status, id, state.endedMs]),
    inspections: jobs.flatMap(({ inspections = [] }) =>
      inspections.map(({ type, status, action }) => `${type} ${action ?? status}`),
    ),
    faultCounts: network.faultCounts,
    queueCounts: cluster.queueCounts,
    moneyCounts: { ...cluster.moneyCounts, payout: cluster.stripe.api.all("transfer").length },
  };
}

/** Runs one simulated market from a seed. If a check fails, it throws an error that names the seed. */
export async function simulate(seed: number) {
  const { error, warn } = console;
  // The gateway logs every lost message and refused transfer, which would flood the output.
  Object.assign(console, { error() {}, warn() {} });
  // Ids decide the order of rows, so they come from the seed too.
  const ids = new Random(-seed);
  crypto.getRandomValues = (array) => array.map(() => ids.between(0, 2 ** 32 - 1));
  try {
    return await runMarket(new Cluster(seed));
  } catch (cause) {
    throw new Error(
      `Seed ${seed}: ${cause.message}\nReplay it with: npm run simulate -- --from ${seed} --seeds 1`,
      { cause },
    );
  } finally {
    Object.assign(console, { error, warn });
    delete crypto.getRandomValues;
  }
}
