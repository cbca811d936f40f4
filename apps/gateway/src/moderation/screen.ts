import { CapstanError, type ContentPolicy } from "@capstan/protocol";
import type { Env } from "../env.ts";
import { logFailure } from "../log.ts";
import { type Remote, remote } from "../objects/remote.ts";
import { hazardsOf } from "./guard.ts";
import type { RulebookApi } from "./rulebook.ts";
import { compileRules } from "./terms.ts";

/** Every submission needs the policy and one object holds it, so each isolate keeps it for this long. */
const FRESH_MS = 10_000;

interface Kept {
  policy: ContentPolicy;
  ruleBrokenBy(text: string): string | undefined;
  readMs: number;
}

const kept = new WeakMap<Env, Kept>();

export const rulebookOf = (env: Env): Remote<RulebookApi> => remote(env.RULEBOOK, "rulebook");

function keep(env: Env, policy: ContentPolicy): Kept {
  const fresh = { policy, ruleBrokenBy: compileRules(policy.rules), readMs: Date.now() };
  kept.set(env, fresh);
  return fresh;
}

async function currentPolicy(env: Env): Promise<Kept> {
  const known = kept.get(env);
  if (known && Date.now() - known.readMs < FRESH_MS) return known;
  try {
    return keep(env, await rulebookOf(env).read());
  } catch (error) {
    if (!known) throw error;
    logFailure("rulebook_failed", error);
    return keep(env, known.policy);
  }
}

export const replacePolicy = async (env: Env, policy: ContentPolicy): Promise<ContentPolicy> =>
  keep(env, await rulebookOf(env).replace(policy)).policy;

const refusal = (why: string): CapstanError =>
  new CapstanError(
    "content_policy",
    `This gateway's content policy refuses the prompt: ${why}. Nothing was charged.`,
    {
      param: "input",
    },
  );

/** The refusal that a prompt earns, if any. `beforeSpending` runs before anything that costs the operator money. */
export async function screen(
  env: Env,
  text: string,
  beforeSpending: () => Promise<unknown>,
): Promise<CapstanError | undefined> {
  const { policy, ruleBrokenBy } = await currentPolicy(env);
  const rule = ruleBrokenBy(text);
  if (rule !== undefined) return refusal(`it breaks the rule "${rule}"`);
  if (!env.AI) return undefined;
  await beforeSpending();
  const hazards = (await hazardsOf(env.AI, text)).filter(
    (each) => !policy.allowed_guard_categories.includes(each),
  );
  return hazards.length > 0 ? refusal(`Llama Guard puts it in category ${hazards.join(", ")}`) : undefined;
}
