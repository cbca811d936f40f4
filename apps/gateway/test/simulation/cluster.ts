import { CapstanError } from "@capstan/protocol";
import { AccountCore } from "../../src/account/core.ts";
import { RULEBOOK_MIGRATIONS } from "../../src/moderation/schema.ts";
import { migrate } from "../../src/platform/durable/database.ts";
import { QueueCore } from "../../src/queue/core.ts";
import { QueueMapKeeper } from "../../src/queue-map/keeper.ts";
import { FakeClock } from "../clock.ts";
import { readCharges } from "../usage-rows.ts";
import { HOUR, SETTINGS } from "../world.ts";
import { Host } from "./host.ts";
import { SimulatedStripe } from "./money/stripe.ts";
import { Network } from "./network.ts";
import { Random } from "./random.ts";

export const MASTER = "master";

/** Turns a function that runs work on an object into a stub with that object's methods. */
export const toStub = (run) =>
  new Proxy(
    {},
    {
      get:
        (_, method) =>
        (...args) =>
          run((api) => api[method](...structuredClone(args))),
    },
  );

/**
 * Runs the real accounts, queues and map of queues, each in its own `Host`, and records what they send to Postgres and the
 * webhook sender.
 */
export class Cluster {
  readonly clock = new FakeClock();
  readonly random: Random;
  readonly network: Network;
  readonly stripe: SimulatedStripe;
  readonly settings = {
    ...SETTINGS,
    retentionMs: 48 * HOUR,
    maturityMs: HOUR,
    payoutMinimumMicros: 10_000,
    newProviderMaxJobs: 2,
    enforcesSpotChecks: true,
  };
  readonly accounts = new Map<string, Host>();
  /** Each queue that has ever been called, by name. */
  readonly queues = new Map<string, Host>();
  readonly rulebook: Host;
  readonly usage = [];
  readonly notices = [];
  readonly disputes = [];
  creditMicros = 0;
  /** How often each thing has happened to the queues. */
  readonly queueCounts: Record<string, number> = {};
  /** How often each thing has happened to money. */
  readonly moneyCounts: Record<string, number> = {};
  /** The errors that objects have thrown, other than refusals. */
  readonly crashes = [];

  constructor(seed: number) {
    this.random = new Random(seed);
    this.network = new Network(this.clock, this.random);
    this.stripe = new SimulatedStripe(this);
    this.settings.stripe = this.stripe.settings;
    this.rulebook = this.#createHost((parts, self) => {
      migrate(parts.db, RULEBOOK_MIGRATIONS);
      return new QueueMapKeeper({
        ...parts,
        announce: (name, map) => this.queueStub(name, self).adoptMap(map),
      });
    });
  }

  count(event: string) {
    this.queueCounts[event] = (this.queueCounts[event] ?? 0) + 1;
  }

  countMoney(event: string) {
    this.moneyCounts[event] = (this.moneyCounts[event] ?? 0) + 1;
  }

  newIdempotency() {
    return { key: this.random.id("req"), fingerprint: "" };
  }

  accountStub(id: string, caller?) {
    return toStub((work) => this.callAccount(id, work, caller));
  }

  queue(name = "media"): Host {
    if (!this.queues.has(name)) this.queues.set(name, this.#createQueue(name));
    return this.queues.get(name);
  }

  queueStub(name: string, caller?) {
    return toStub((work) => this.callQueue(work, caller, name));
  }

  rulebookStub(caller?) {
    return toStub((work) =>
      this.network.call(
        this.rulebook,
        this.#recordingCrashes(({ api }) => work(api)),
        caller,
      ),
    );
  }

  #createQueue(name: string) {
    return this.#createHost((parts, self) => {
      const account = (id, work) => this.callAccount(id, work, self);
      return new QueueCore({
        ...parts,
        name,
        peer: (other) => this.queueStub(other, self),
        readMap: () => this.rulebookStub(self).readQueueMap(),
        checkEntries: (buyer, map, entries) =>
          account(buyer, (api) => api.checkQueueEntries(name, map, entries)),
        claimJob: (buyer, claim) => account(buyer, (api) => api.claim(claim)),
        redirectJob: (buyer, advice) => account(buyer, (api) => api.redirect(advice)),
      });
    });
  }

  openAccount(creditMicros: number) {
    const organizationId = this.random.id("org");
    const host = this.#createHost((parts, self) => {
      const deliverTo = (list) => (messages) => this.network.call(null, () => list.push(...messages), self);
      const outboxHandlers = {
        queue: (messages, name, serials) =>
          this.queueStub(name, self).deliver(messages, { sender: organizationId, serials }),
        account: (messages, to) => this.callAccount(to, (api) => api.receiveAsProvider(messages), self),
        verdicts: (messages, to) => this.callAccount(to, (api) => api.receiveVerdicts(messages), self),
        buyer: (messages, to) => this.callAccount(to, (api) => api.receiveAsBuyer(messages), self),
        stripe: (commands) => this.stripe.runCommands(organizationId, commands, self),
        disputes: deliverTo(this.disputes),
        usage: deliverTo(this.usage),
        sales: (requests) =>
          this.callAccount(
            organizationId,
            (api) =>
              requests.map((each) =>
                api.holdExpiredSales(each, readCharges(this.usage, organizationId, each)),
              ),
            self,
          ),
        webhooks: deliverTo(this.notices),
        ...Object.fromEntries(
          ["audit", "erasures", "inspections", "losses", "media", "reports", "sellers"].map((name) => [
            name,
            deliverTo([]),
          ]),
        ),
      };
      return new AccountCore({
        ...parts,
        organizationId,
        settings: () => this.settings,
        outboxHandlers,
        random: () => this.random.fraction(),
      });
    });
    this.accounts.set(organizationId, host);
    this.creditMicros += creditMicros;
    const { api } = host.instance.core;
    api.open({ name: "Test", creditMicros, keys: [{ role: "master", hash: MASTER }], fingerprint: "" });
    api.expectWebhooks(MASTER);
    return organizationId;
  }

  callAccount(id: string, work, caller?) {
    return this.network.call(
      this.accounts.get(id),
      this.#recordingCrashes(({ api }) => work(api)),
      caller,
    );
  }

  callQueue(work, caller?, name?: string) {
    return this.network.call(this.queue(name), this.#recordingCrashes(work), caller);
  }

  /**
   * Retries a call as a Worker and its client would, until it is answered or refused or `tries` run out.
   * Returns undefined unless it was answered.
   */
  async callWithRetries(call: () => Promise<unknown>, tries = 6) {
    for (let failures = 0; failures < tries; failures++) {
      try {
        return await call();
      } catch (error) {
        if (error instanceof CapstanError) break;
        await this.network.sleep(250 * 2 ** Math.min(failures, 6));
      }
    }
    return undefined;
  }

  #recordingCrashes(work) {
    return (core) => {
      try {
        return work(core);
      } catch (error) {
        if (!(error instanceof CapstanError)) this.crashes.push(error);
        throw error;
      }
    };
  }

  #createHost(create) {
    const lateness = () => (this.network.injects("late") ? this.random.between(0, 60_000) : 0);
    const host = new Host(this.clock, lateness, ({ isAlive, ...parts }) =>
      create(parts, Object.assign(isAlive, { host })),
    );
    return host;
  }
}
