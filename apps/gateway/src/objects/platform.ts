import type { Alarm } from "./alarm.ts";
import type { Clock } from "./clock.ts";
import type { Database } from "./database.ts";

/** What an organization's object gives its core. A test gives it the same from elsewhere. */
export interface Platform {
  organizationId: string;
  db: Database;
  clock: Clock;
  alarm: Alarm;
}
