import { insertAudit } from "../db/audit.ts";
import { postgresOf } from "../db/connect.ts";
import { OrganizationObject } from "../objects/organization-object.ts";
import type { Platform } from "../objects/platform.ts";
import { settingsOf } from "../settings.ts";
import { SenderCore } from "./core.ts";
import { postParcel } from "./post.ts";

/** Apart from `Account`, so that a slow receiver delays no job. */
export class WebhookSender extends OrganizationObject {
  protected createCore(platform: Platform): SenderCore {
    return new SenderCore({
      ...platform,
      couriers: { audit: (records) => insertAudit(postgresOf(this.env), records) },
      post: async (parcel) => postParcel(parcel, settingsOf(this.env)),
    });
  }
}
