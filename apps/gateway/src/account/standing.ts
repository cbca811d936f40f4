import { POOLS } from "@capstan/catalog";
import type { ProviderStatus, Standing, StandingDecision } from "@capstan/protocol";
import { audit } from "../objects/audit.ts";
import { defineDocument } from "../objects/document.ts";
import { DAY_MS } from "../policy/windows.ts";
import { authenticate } from "./caller.ts";
import type { KeyHash } from "./keys.ts";
import { profileOf } from "./organization.ts";
import type { Scope } from "./scope.ts";

/** Several buyers, so that trust cannot be bought from one's own second organization alone. */
const TRUST = { jobs: 100, buyers: 3, days: 7, successRate: 0.95 };
/** Each job weighs this much less than the next, so the rate follows roughly the last 200. */
const FADE = 0.995;

interface Career {
  /** Whether it has ever polled, which puts it on the operator's list. */
  enlisted: boolean;
  decision: StandingDecision | null;
  jobs: number;
  firstSaleMs: number | null;
  /** Only as many as trust needs. They are never shown. */
  buyers: string[];
  successes: number;
  failures: number;
}

const careers = defineDocument<Career>("career", {
  enlisted: false,
  decision: null,
  jobs: 0,
  firstSaleMs: null,
  buyers: [],
  successes: 0,
  failures: 0,
});

/** What the queue needs to know of a provider. */
export interface Permit {
  name: string;
  standing: Standing;
  reason: string | null;
  maxJobs: number | null;
}

export type ProviderRecord = Omit<ProviderStatus, "figures" | "doubted" | "agents">;

function trustOf(
  { jobs, buyers, firstSaleMs, successes, failures }: Career,
  nowMs: number,
): ProviderStatus["trust"] {
  const successRate = successes > 0 ? Math.floor(1000 * (successes / (successes + failures))) / 1000 : 0;
  return {
    jobs: { has: jobs, needs: TRUST.jobs },
    buyers: { has: buyers.length, needs: TRUST.buyers },
    days: { has: Math.floor((nowMs - (firstSaleMs ?? nowMs)) / DAY_MS), needs: TRUST.days },
    success_rate: { has: successRate, needs: TRUST.successRate },
  };
}

/** Earned trust is worked out afresh each time, so a provider whose success rate falls loses it. */
function standingOf(career: Career, { nowMs, settings }: Scope): Standing {
  const decided = career.decision?.standing;
  if (decided === "trusted" || decided === "suspended") return decided;
  if (settings.requireProviderApproval && !decided) return "pending";
  return Object.values(trustOf(career, nowMs)).every(({ has, needs }) => has >= needs) ? "trusted" : "new";
}

export function permitOf(scope: Scope, career = careers.read(scope)): Permit {
  const { name, suspended } = profileOf(scope);
  const standing = suspended === null ? standingOf(career, scope) : "suspended";
  const maxJobs = standing === "trusted" ? null : scope.settings.newProviderMaxJobs;
  return { name, standing, reason: suspended ?? career.decision?.reason ?? null, maxJobs };
}

export function noteSuccess(scope: Scope, buyer: string): void {
  const { jobs, buyers, firstSaleMs, successes, failures } = careers.read(scope);
  careers.update(scope, {
    jobs: jobs + 1,
    buyers: [...new Set([...buyers, buyer])].slice(0, TRUST.buyers),
    firstSaleMs: firstSaleMs ?? scope.nowMs,
    successes: successes * FADE + 1,
    failures: failures * FADE,
  });
}

export function noteFailure(scope: Scope): void {
  const { successes, failures } = careers.read(scope);
  careers.update(scope, { successes: successes * FADE, failures: failures * FADE + 1 });
}

/** Ends the provider's parked polls, which carry the standing that it had. */
export function announceStanding(scope: Scope): void {
  for (const pool of POOLS)
    scope.outbox.add(`queue:${pool}`, { type: "restand", provider: scope.organizationId });
}

function enlist(scope: Scope, career: Career): void {
  if (career.enlisted) return;
  careers.update(scope, { enlisted: true });
  scope.outbox.add("sellers", { id: scope.organizationId });
}

/** Without a `caller`, it is the operator who asks. */
function providerRecord(scope: Scope, caller?: KeyHash): ProviderRecord {
  if (caller !== undefined) authenticate(scope, caller);
  const career = careers.read(scope);
  const { name, standing, reason, maxJobs } = permitOf(scope, career);
  return {
    id: scope.organizationId,
    object: "provider_status",
    name,
    standing,
    reason,
    max_concurrent_jobs: maxJobs,
    trust: trustOf(career, scope.nowMs),
  };
}

export const standingOperations = {
  providerRecord,

  /** For each poll. */
  identifyProvider(scope: Scope, caller: KeyHash): { keyId: string; permit: Permit } {
    const { key } = authenticate(scope, caller);
    const career = careers.read(scope);
    enlist(scope, career);
    return { keyId: key.id, permit: permitOf(scope, career) };
  },

  decideStanding(scope: Scope, decision: StandingDecision): ProviderRecord {
    const { id } = profileOf(scope);
    enlist(scope, careers.update(scope, { decision }));
    announceStanding(scope);
    audit(scope, "operator", "standing.decided", id, decision);
    return providerRecord(scope);
  },
};
