import type { LimitStatus, OrganizationPolicy, Policy } from "@capstan/protocol";
import { audit } from "../objects/audit.ts";
import type { Rule } from "../policy/access.ts";
import { authenticate, canSeeFigures, organizationRule, rulesOf } from "./caller.ts";
import type { KeyHash } from "./keys.ts";
import { limitStatuses } from "./meters.ts";
import { setPolicy } from "./organization.ts";
import type { Scope } from "./scope.ts";

function getPolicy(scope: Scope, caller: KeyHash): OrganizationPolicy {
  authenticate(scope, caller);
  const rule = organizationRule(scope);
  return { object: "policy", policy: rule.policy, limits: limitStatuses(scope, [rule]) };
}

export const policyOperations = {
  getPolicy,

  replacePolicy(scope: Scope, caller: KeyHash, policy: Policy): OrganizationPolicy {
    const { key } = authenticate(scope, caller);
    setPolicy(scope, policy);
    audit(scope, key.id, "policy.updated", scope.organizationId, { policy });
    return getPolicy(scope, caller);
  },

  rules: (scope: Scope, caller: KeyHash): Rule[] => rulesOf(scope, authenticate(scope, caller)),

  allowance(scope: Scope, hash: KeyHash): LimitStatus[] {
    const caller = authenticate(scope, hash);
    return limitStatuses(
      scope,
      rulesOf(scope, caller).filter((rule) => canSeeFigures(caller, rule)),
    );
  },
};
