import { registerHooks } from "node:module";

/**
 * The faults that can be planted in the real source as it loads.
 * Each replaces the text `right` with `wrong` in one file, and `report` is what the auditor should then say.
 */
export const PLANTED = {
  "double-settle": {
    file: "account/jobs/effects.ts",
    right: "isEnded(after) && !(before && isEnded(before))",
    wrong: "isEnded(after)",
    report: "was settled twice",
  },
  "leaked-hold": {
    file: "account/jobs/effects.ts",
    right: 'postEntry(scope, "release",',
    wrong: 'if (!isIn(job, "cancelled")) postEntry(scope, "release",',
    report: "its hold has leaked",
  },
  "lost-ticket": {
    file: "queue/matching/dispatcher.ts",
    right: "this.#skipForAWhile(buyer);",
    wrong: "this.#backlog.remove(jobId, round);",
    report: "a job never ended",
  },
};

/** These faults take more seeds to find, so they are tried with the slow tests. */
export const SLOW_TO_FIND = {
  "unmoved-job": {
    file: "queue/moves/handover.ts",
    right: "...this.#listTickets()",
    wrong: "",
    report: "a job never ended",
  },
  "two-jobs": {
    file: "api/queues/poll.ts",
    right: "await links.decline(answer);",
    wrong: "",
    report: "one poll was given two jobs",
  },
  "unbooked-tax": {
    file: "account/payments/outcomes.ts",
    right: 'postEntry(scope, "tax", after.taxMicros ?? 0, subject);',
    wrong: "",
    report: "`payments` is not what Stripe has",
  },
  "missed-dispute": {
    file: "platform/stripe/checks.ts",
    right: "await stripe.disputes.list(query).catch(ignoreForbidden),",
    wrong: "",
    report: "`returned` is not what Stripe has",
  },
  "unheld-wallet": {
    file: "account/jobs/effects.ts",
    right: "holdWalletFunds(scope, after);",
    wrong: "",
    report: "a wallet is",
  },
};

export function plant(name: keyof typeof PLANTED | keyof typeof SLOW_TO_FIND) {
  const { file, right, wrong } = { ...PLANTED, ...SLOW_TO_FIND }[name];
  registerHooks({
    load(url, context, next) {
      const loaded = next(url, context);
      if (!url.endsWith(file)) return loaded;
      if (!String(loaded.source).includes(right)) throw new Error(`${file} no longer has: ${right}`);
      return { ...loaded, source: String(loaded.source).replace(right, wrong) };
    },
  });
}
