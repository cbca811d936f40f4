import { POOLS } from "@capstan/catalog";
import type { ProviderStatus, Standing, StandingDecision } from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { defineDocument } from "../../platform/durable/document.ts";
import { DAY_MS } from "../../platform/time.ts";
import type { ProviderLimits } from "../../queue/providers/slot.ts";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { requireProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";

/**
 * What a provider needs to earn trust. It takes several buyers, so that a provider cannot earn it just by
 * buying from itself through a second organization.
 */
const TRUST_THRESHOLDS = { jobs: 100, buyers: 3, days: 7, successRate: 0.95 };
/**
 * Each new result multiplies the weight of the earlier ones by this, so the success rate reflects about the
 * last 200 jobs.
 */
const WEIGHT_DECAY = 0.995;
/** After one of a provider's outputs has failed inspection, all of them are inspected for this long. */
const PROBATION_MS = 7 * DAY_MS;

interface ProviderHistory {
  /** Whether the provider is on the operator's list of providers. Its first poll puts it there. */
  enlisted: boolean;
  /** The standing that the operator last chose for the provider, if any. */
  decision: StandingDecision | null;
  jobs: number;
  firstSaleMs: number | null;
  /**
   * The provider's first few distinct buyers.
   * Only as many are kept as trust needs, and their ids are never shown.
   */
  buyers: string[];
  successes: number;
  failures: number;
  probationUntilMs: number;
}

const providerHistory = defineDocument<ProviderHistory>("career", {
  enlisted: false,
  decision: null,
  jobs: 0,
  firstSaleMs: null,
  buyers: [],
  successes: 0,
  failures: 0,
  probationUntilMs: 0,
});

/** The part of a provider's status that its `Account` knows. The queues know the rest. */
export type ProviderRecord = Omit<ProviderStatus, "figures" | "doubted" | "agents">;

function trustProgress(
  { jobs, buyers, firstSaleMs, successes, failures }: ProviderHistory,
  nowMs: number,
): ProviderStatus["trust"] {
  const successRate = successes > 0 ? Math.floor(1000 * (successes / (successes + failures))) / 1000 : 0;
  return {
    jobs: { has: jobs, needs: TRUST_THRESHOLDS.jobs },
    buyers: { has: buyers.length, needs: TRUST_THRESHOLDS.buyers },
    days: { has: Math.floor((nowMs - (firstSaleMs ?? nowMs)) / DAY_MS), needs: TRUST_THRESHOLDS.days },
    success_rate: { has: successRate, needs: TRUST_THRESHOLDS.successRate },
  };
}

/**
 * Works out a provider's standing.
 * Earned trust is not stored, so a provider loses it when its success rate falls.
 */
function computeStanding(history: ProviderHistory, { nowMs, settings }: Scope): Standing {
  const decided = history.decision?.standing;
  if (decided === "trusted" || decided === "suspended") return decided;
  if (settings.requireProviderApproval && !decided) return "pending";
  return Object.values(trustProgress(history, nowMs)).every(({ has, needs }) => has >= needs)
    ? "trusted"
    : "new";
}

export function readProviderLimits(scope: Scope, history = providerHistory.read(scope)): ProviderLimits {
  const { name, suspended } = requireProfile(scope);
  const standing = suspended === null ? computeStanding(history, scope) : "suspended";
  const maxJobs = standing === "trusted" ? null : scope.settings.newProviderMaxJobs;
  const reason = suspended ?? history.decision?.reason ?? null;
  return { name, standing, reason, maxJobs, onProbation: isOnProbation(scope, history) };
}

/** Idle slots cost the operator money, so an organization that brings in none may be limited to a few. */
function findSlotLimit(scope: Scope, { decision }: ProviderHistory): Pick<ProviderLimits, "maxSlots"> {
  const maxSlots = scope.settings.unfundedMaxSlots;
  return maxSlots === undefined || decision?.standing === "trusted" || scope.isFunded() ? {} : { maxSlots };
}

export const isOnProbation = (scope: Scope, history = providerHistory.read(scope)): boolean =>
  history.probationUntilMs > scope.nowMs;

export function startProbation(scope: Scope): void {
  if (!isOnProbation(scope)) notifyStandingChanged(scope);
  providerHistory.update(scope, { probationUntilMs: scope.nowMs + PROBATION_MS });
}

export function recordSuccess(scope: Scope, buyer: string): void {
  const { jobs, buyers, firstSaleMs, successes, failures } = providerHistory.read(scope);
  providerHistory.update(scope, {
    jobs: jobs + 1,
    buyers: [...new Set([...buyers, buyer])].slice(0, TRUST_THRESHOLDS.buyers),
    firstSaleMs: firstSaleMs ?? scope.nowMs,
    successes: successes * WEIGHT_DECAY + 1,
    failures: failures * WEIGHT_DECAY,
  });
}

export function recordFailure(scope: Scope): void {
  const { successes, failures } = providerHistory.read(scope);
  providerHistory.update(scope, {
    successes: successes * WEIGHT_DECAY,
    failures: failures * WEIGHT_DECAY + 1,
  });
}

/** Tells every queue to end the provider's parked polls, because those carry its old standing and name. */
export function notifyStandingChanged(scope: Scope): void {
  for (const pool of POOLS)
    scope.outbox.add(`queue:${pool}`, { type: "restand", provider: scope.organizationId });
}

export function eraseStandingReason(scope: Scope): void {
  const { decision } = providerHistory.read(scope);
  if (decision) providerHistory.update(scope, { decision: { standing: decision.standing } });
}

function addToSellerList(scope: Scope, history: ProviderHistory): void {
  if (history.enlisted) return;
  providerHistory.update(scope, { enlisted: true });
  scope.outbox.add("sellers", { id: scope.organizationId });
}

/** Returns the organization's standing as a provider. The operator calls it without a `caller`. */
function providerRecord(scope: Scope, caller?: KeyHash): ProviderRecord {
  if (caller !== undefined) authenticate(scope, caller);
  const history = providerHistory.read(scope);
  const { name, standing, reason, maxJobs } = readProviderLimits(scope, history);
  return {
    id: scope.organizationId,
    object: "provider_status",
    name,
    standing,
    reason,
    max_concurrent_jobs: maxJobs,
    fee_percent: Number((scope.settings.feeShare * 100).toFixed(6)),
    trust: trustProgress(history, scope.nowMs),
  };
}

export const standingOperations = {
  providerRecord,

  /**
   * Checks the key of a poll.
   * Returns the key's id and, as `permit`, the limits that the queue applies to the provider.
   */
  identifyProvider(scope: Scope, caller: KeyHash): { keyId: string; permit: ProviderLimits } {
    const { key } = authenticate(scope, caller);
    const history = providerHistory.read(scope);
    addToSellerList(scope, history);
    return {
      keyId: key.id,
      permit: { ...readProviderLimits(scope, history), ...findSlotLimit(scope, history) },
    };
  },

  decideStanding(scope: Scope, decision: StandingDecision): ProviderRecord {
    const { id } = requireProfile(scope);
    addToSellerList(scope, providerHistory.update(scope, { decision }));
    notifyStandingChanged(scope);
    audit(scope, "operator", "standing.decided", id, decision);
    return providerRecord(scope);
  },
};
