import { app } from "./http/app.ts";

export { Account } from "./account/object.ts";
export { Rulebook } from "./moderation/rulebook.ts";
export { JobQueue } from "./queue/object.ts";
export { WebhookSender } from "./webhooks/object.ts";

export default app;
