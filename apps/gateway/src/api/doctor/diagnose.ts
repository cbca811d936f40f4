import type { Finding } from "@capstan/protocol";
import type { Env, Settings } from "../../platform/env.ts";
import { logFailure } from "../../platform/log.ts";
import { connectPostgres } from "../../platform/postgres/connect.ts";
import { readPresentSizes } from "../../platform/sizes/objects.ts";
import { systemClock, withTimeout } from "../../platform/time.ts";
import { checkBindings } from "./bindings.ts";
import { failed, type Outcome } from "./finding.ts";
import { checkMail, checkMailFailures } from "./mail.ts";
import { checkMigrations } from "./migrations.ts";
import { checkExposure, checkSecrets } from "./settings.ts";
import { checkSizes } from "./sizes.ts";
import { checkStripe } from "./stripe.ts";
import { checkRecordedMode } from "./stripe-mode.ts";

/** This is below the SDK's timeout for the request that asks for every check. */
const CHECK_TIMEOUT_MS = 25_000;

/** Turns a check that throws or hangs into a failure, so that the others are still reported. */
const contain = (check: Promise<Outcome>): Promise<Outcome> =>
  withTimeout(systemClock, CHECK_TIMEOUT_MS, check).catch((error) => {
    logFailure("check_failed", error);
    return failed("The check did not finish.", "Look for `check_failed` in the gateway's log.");
  });

/** Makes the checks that only the gateway can. `url` is the address at which it was asked. */
export async function diagnose(env: Env, settings: Settings, url: URL): Promise<Finding[]> {
  const [bindings, migrations, mail, mail_failures, stripe, mode, sizes] = await Promise.all([
    contain(checkBindings(env, url.origin)),
    contain(checkMigrations(connectPostgres(env))),
    contain(checkMail(settings)),
    contain(checkMailFailures(connectPostgres(env), Date.now())),
    checkStripe(settings, url),
    contain(checkRecordedMode(env, settings)),
    contain(readPresentSizes(env).then((present) => checkSizes(present, settings))),
  ]);
  const [secrets, exposure] = [checkSecrets(env), checkExposure(settings, url)];
  const mails = settings.mail ? { mail, mail_failures } : { mail };
  if (mode.status !== "ok") stripe.stripe_mode = mode;
  return Object.entries({ bindings, secrets, exposure, migrations, ...mails, ...stripe, sizes }).map(
    ([check, outcome]) => ({ check, ...outcome }),
  );
}
