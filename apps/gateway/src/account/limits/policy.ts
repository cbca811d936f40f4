import {
  CapstanError,
  type Owner,
  type Policy,
  type Pricing,
  type Routing,
  toMicros,
} from "@capstan/protocol";
import type { ProviderFilter } from "../../jobs/order.ts";
import type { Viewer } from "../../jobs/shown.ts";

/** One of the policies that apply to a key: its organization's, its customer's, its holder's or its own. */
export interface Rule {
  owner: Owner;
  /** The id of the organization, customer, member or key that has the policy. Its meters are stored under this id. */
  subject: string;
  policy: Policy;
  /** On a customer's rule, the prices that its organization charges it. */
  pricing?: Pricing | undefined;
  /** Set on the rules of a customer and of its keys and tokens, whose `usd` limits count what that customer is charged. */
  countsCustomerPrice?: true | undefined;
}

/** Tests whether the key under these rules is one of the organization's own, even if it acts for a customer. */
export const isOrganizationKey = (rules: Rule[]): boolean =>
  rules.some(({ owner, countsCustomerPrice }) => owner === "key" && !countsCustomerPrice);

/** The last rule is that of the credential itself, which is a key or a token. */
export const viewerUnder = (rules: Rule[]): Viewer =>
  rules.at(-1)?.countsCustomerPrice ? "customer" : "organization";

/**
 * Tests a model id against a pattern, in which `*` stands for any text and case is ignored.
 * It does not backtrack, so no pattern is slow.
 */
export function matchesPattern(pattern: string, id: string): boolean {
  const [first = "", ...rest] = pattern.toLowerCase().split("*");
  const last = rest.pop();
  if (last === undefined) return id === first;
  if (!id.startsWith(first)) return false;
  let from = first.length;
  for (const part of rest) {
    const found = id.indexOf(part, from);
    if (found === -1) return false;
    from = found + part.length;
  }
  return id.length - last.length >= from && id.endsWith(last);
}

function allowsModel({ models = [], deny_models = [] }: Policy, model: string): boolean {
  const matches = (pattern: string) => matchesPattern(pattern, model);
  return (models.length === 0 || models.some(matches)) && !deny_models.some(matches);
}

export const findRuleDenyingModel = (rules: Rule[], model: string): Rule | undefined =>
  rules.find(({ policy }) => !allowsModel(policy, model));

export function checkModel(rules: Rule[], model: string, param = "model"): void {
  const rule = findRuleDenyingModel(rules, model);
  if (!rule) return;
  const message = `The ${rule.owner}'s policy does not allow ${model}. GET /v1/models with this key lists what it may use.`;
  throw new CapstanError("model_not_allowed", message, { param });
}

export const allowsProvider = (rules: Rule[], provider: string): boolean =>
  rules.every(
    ({ policy: { providers = [], deny_providers = [] } }) =>
      (providers.length === 0 || providers.includes(provider)) && !deny_providers.includes(provider),
  );

/** Returns the lowest cap that any of the policies puts on a unit price, or `Infinity` if none does. */
export const priceCapMicros = (rules: Rule[]): number =>
  Math.min(...rules.map(({ policy }) => toMicros(policy.max_price_usd ?? Infinity)));

export const requiresTrust = (rules: Rule[]): boolean => rules.some(({ policy }) => policy.trusted_only);

export const requiresCheckable = (rules: Rule[]): boolean =>
  rules.some(({ policy }) => policy.checkable_only);

/** Builds the filter that admits only the providers that the request and every policy allow. */
export function buildProviderFilter(routing: Routing, rules: Rule[]): Omit<ProviderFilter, "ownGpus"> {
  const sources = [routing, ...rules.map(({ policy }) => policy)];
  const allowList = sources.map(({ providers = [] }) => providers).find((list) => list.length > 0);
  const denied = sources.flatMap(({ deny_providers = [] }) => deny_providers);
  const providers = [...new Set(allowList)].filter((id) => allowsProvider(rules, id) && !denied.includes(id));
  if (allowList && providers.length === 0) {
    const message =
      "No provider is allowed by both `routing.providers` and the policies that this key is under.";
    throw new CapstanError("forbidden", message, { param: "routing.providers" });
  }
  return {
    providers: providers.sort(),
    deniedProviders: allowList ? [] : [...new Set(denied)].sort(),
    trustedOnly: routing.trusted_only === true || requiresTrust(rules),
    ...((routing.checkable_only || requiresCheckable(rules)) && { checkableOnly: true }),
  };
}
