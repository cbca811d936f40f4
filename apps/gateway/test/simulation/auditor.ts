import assert from "node:assert/strict";
import { hasTable } from "../../src/platform/backup/tables.ts";
import type { Buyer } from "./buyer.ts";
import type { Cluster } from "./cluster.ts";
import { JUNK_KEY } from "./inspector.ts";
import { MoneyAuditor, sum } from "./money/auditor.ts";
import type { Provider } from "./provider.ts";

const ENDINGS = ["completed", "failed", "cancelled"];

const hasEnded = ({ state }) => ENDINGS.includes(state.status);

/**
 * Checks the gateway's promises against the stored rows and what the buyers and providers did.
 * It calls none of the code under test.
 */
export class Auditor {
  readonly money: MoneyAuditor;
  readonly #cluster: Cluster;
  readonly #buyers: Buyer[];
  readonly #providers: Provider[];
  readonly #endings = new Map<string, string>();

  constructor(cluster: Cluster, buyers: Buyer[], providers: Provider[]) {
    this.money = new MoneyAuditor(cluster);
    this.#cluster = cluster;
    this.#buyers = buyers;
    this.#providers = providers;
  }

  jobs(organization: string) {
    return this.#rows(organization, "SELECT job FROM jobs").map(({ job }) => JSON.parse(job));
  }

  get unfinished() {
    return this.#buyers.flatMap(({ id }) => this.jobs(id)).filter((job) => !hasEnded(job));
  }

  get pendingInspections() {
    const jobs = this.#buyers.flatMap(({ id }) => this.jobs(id));
    return jobs.flatMap(({ inspections = [] }) => inspections.filter(({ status }) => status === "pending"));
  }

  /** Checks what must be true at every instant. */
  check() {
    assert.deepEqual(this.#cluster.crashes, [], "an object threw");
    this.#checkSlots();
    const charges = new Map(this.#buyers.flatMap((buyer) => this.#checkBuyer(buyer)));
    for (const id of this.#cluster.accounts.keys()) {
      assert.equal(
        sum(this.#rows(id, "SELECT * FROM books"), (book) => book.balance_micros),
        0,
        "an account's books do not sum to zero",
      );
      for (const { job_id, micros } of this.#rows(
        id,
        "SELECT job_id, sum(amount_micros) AS micros FROM ledger WHERE from_book = 'sales' GROUP BY 1",
      ))
        assert.deepEqual(
          { provider: id, micros },
          charges.get(job_id),
          `${job_id} earned what its buyer was not charged`,
        );
    }
  }

  /** Checks what must be true once the faults have stopped and every job has had time to end. */
  checkDrained() {
    const { accounts, queues, usage, notices } = this.#cluster;
    assert.deepEqual(
      this.unfinished.map(({ id, state }) => `${id} ${state.status}`),
      [],
      "a job never ended",
    );
    const readQueues = (sql) =>
      [...queues.values()].filter(({ db }) => hasTable(db, "tickets")).flatMap(({ db }) => db.all(sql));
    assert.deepEqual(
      readQueues("SELECT job_id FROM tickets UNION ALL SELECT job_id FROM assignments"),
      [],
      "the queue still holds an ended job",
    );
    assert.deepEqual(this.pendingInspections, [], "an inspection never ended");
    assert.deepEqual(
      readQueues("SELECT id FROM inspection_tasks"),
      [],
      "the queue still holds an ended inspection",
    );
    // Checks of payments go on for months, so one may be under way at any moment.
    const waiting = "SELECT destination FROM outbox WHERE destination NOT LIKE 'stripe:check%'";
    for (const id of accounts.keys())
      assert.deepEqual(this.#rows(id, waiting), [], "a message was never delivered");

    for (const job of this.#buyers.flatMap(({ id }) => this.jobs(id))) {
      const distinct = (items) => [...new Set(items.map((item) => JSON.stringify(item)))];
      const chargeMicros = job.state.charge?.chargeMicros;
      const rows = usage.filter(({ jobId, status }) => jobId === job.id && status !== "refunded");
      assert.deepEqual(
        distinct(rows).length === 1 && [rows[0].status, rows[0].costMicros],
        [job.state.status, chargeMicros ?? 0],
        `${job.id} has not exactly one usage row`,
      );
      const events = notices.filter(({ event }) => event?.job?.id === job.id).map(({ event }) => event.id);
      assert.equal(distinct(events).length, 1, `${job.id} has not exactly one event`);
      const billed = notices.filter(({ charge }) => charge?.generation_id === job.id && !charge.corrects);
      assert.equal(
        distinct(billed).length,
        Number(chargeMicros !== undefined),
        `${job.id} was not billed exactly once`,
      );
    }
  }

  /**
   * Checks that no object still has an alarm or a timer once everything has expired, since each wake costs
   * money.
   */
  checkIdle() {
    const { rulebook, queues, accounts, crashes } = this.#cluster;
    assert.deepEqual(crashes, [], "an object threw");
    for (const host of [rulebook, ...queues.values(), ...accounts.values()])
      assert.deepEqual([host.alarmMs, host.timers], [null, 0], "an idle object still wakes");
  }

  #checkBuyer(buyer: Buyer) {
    const jobs = this.jobs(buyer.id);
    const entries = Map.groupBy(
      this.#rows(buyer.id, "SELECT * FROM ledger"),
      ({ job_id, type }) => `${job_id} ${type}`,
    );
    const total = (job, type) => {
      const own = entries.get(`${job.id} ${type}`) ?? [];
      assert.ok(own.length <= 1, `${job.id} was settled twice: it has ${own.length} entries of type ${type}`);
      return own[0]?.amount_micros ?? 0;
    };
    const heldMicros = (job) => total(job, "hold") - total(job, "charge") - total(job, "release");

    for (const job of jobs) {
      assert.equal(
        heldMicros(job),
        hasEnded(job) ? 0 : job.order.holdMicros,
        `${job.id} is ${job.state.status}, and its hold has leaked`,
      );
      assert.ok(total(job, "refund") <= total(job, "charge"), `${job.id} was refunded more than it cost`);
      this.#checkEnding(job);
      this.#checkInspections(job, total(job, "charge") - total(job, "refund"));
      this.#checkCharge(buyer, job, total(job, "charge"));
    }
    for (const [token, { ids }] of buyer.orders) {
      const jobIds = new Set([
        ...ids,
        ...jobs.filter(({ order }) => order.metadata.token === token).map(({ id }) => id),
      ]);
      assert.ok(jobIds.size <= 1, `one request made ${[...jobIds]}`);
      assert.ok(
        [...jobIds].every((id) => jobs.some((job) => job.id === id)),
        `${[...jobIds]} was accepted and is gone`,
      );
    }
    assert.equal(
      this.money.balance(buyer.id, "held"),
      sum(jobs, heldMicros),
      "what is held is not what the jobs hold",
    );
    // Only a payment that Stripe has taken back can leave a debt.
    const coveredMicros = sum(["available", "returned"], (book) => this.money.balance(buyer.id, book));
    assert.ok(coveredMicros >= 0, "an account is overdrawn");
    this.money.checkWallet(buyer, jobs);

    const limited = jobs.filter(({ customer }) => customer?.externalId === "acme");
    const spent = sum(limited, (job) => heldMicros(job) + total(job, "charge") - total(job, "refund"));
    const minutes = Map.groupBy(limited, ({ countedMs }) => Math.floor(countedMs / 60_000));
    assert.ok(spent <= buyer.limits.micros, "a customer spent past its limit");
    assert.ok(
      limited.filter((job) => !hasEnded(job)).length <= buyer.limits.concurrent,
      "a customer has too many jobs at once",
    );
    assert.ok(
      [...minutes.values()].every(({ length }) => length <= buyer.limits.perMinute),
      "a customer made too many requests",
    );
    return jobs.map((job) => [
      job.id,
      { provider: job.state.charge?.provider, micros: total(job, "charge") },
    ]);
  }

  /** A lease that an agent was never handed must have been taken back, unless a fault prevented that. */
  #checkSlots() {
    for (const { strandedJobs } of this.#providers)
      assert.deepEqual(strandedJobs(), [], "one poll was given two jobs");
  }

  #checkEnding(job) {
    const ending = hasEnded(job) ? `${job.state.status} at ${job.state.endedMs}` : undefined;
    assert.equal(ending, this.#endings.get(job.id) ?? ending, `${job.id} ended twice`);
    if (ending) this.#endings.set(job.id, ending);
  }

  #checkInspections({ id, state, round, inspections = [] }, paidMicros: number) {
    const verdicts = inspections
      .filter((each) => each.type === "output" && each.round === round)
      .map(({ status }) => status);
    assert.ok(verdicts.length <= 1, `${id} had one output inspected twice`);
    if (verdicts[0] === "failed") assert.equal(paidMicros, 0, `${id} failed its inspection and is paid for`);
    if (verdicts[0] === "passed" && state.output)
      assert.notEqual(
        state.output.items[0].key,
        JUNK_KEY,
        `${id} passed with another output than it delivered`,
      );
  }

  #checkCharge(buyer: Buyer, job, chargedMicros: number) {
    if (job.state.status !== "completed")
      return assert.equal(chargedMicros, 0, `${job.id} was charged and not delivered`);
    const { seconds, ceilingMicros } = [...buyer.orders.values()].find(({ ids }) => ids.has(job.id)) ?? {
      seconds: job.order.quantity,
      ceilingMicros: Infinity,
    };
    const owed = this.#providers
      .filter(({ id, delivered }) => id === job.state.charge.provider && delivered.has(job.id))
      .map(({ id, askMicros }) => (id === buyer.id ? 0 : askMicros * seconds));
    assert.ok(
      owed.includes(chargedMicros) && chargedMicros <= ceilingMicros * seconds,
      `${job.id} was charged ${chargedMicros}, and who delivered it asked ${owed}`,
    );
  }

  #rows(organization: string, sql: string) {
    return this.#cluster.accounts.get(organization).db.all(sql);
  }
}
