import { z } from "zod";
import { defineEncryptedToken } from "./encrypted-token.ts";

const OnboardingClaims = z.object({
  organizationId: z.string(),
  /** The hash of the key that began the onboarding. The token works only while that key does. */
  key: z.string(),
  connectedAccount: z.string(),
  returnUrl: z.string(),
  expiresMs: z.number(),
});

/** The token with which a browser gets a new link to Stripe's onboarding, when its link has expired. */
export const onboardingToken = defineEncryptedToken("onboarding token", OnboardingClaims);
