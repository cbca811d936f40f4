// The dashboard is bundled without zod. Whatever it needs at run time is therefore kept in files that import no
// schema, however small: the errors, limits, usd, member-roles, the headers, status and usage-fields.

export * from "./accounts/account.ts";
export * from "./accounts/audit.ts";
export * from "./accounts/customer.ts";
export * from "./accounts/customer-erasure.ts";
export * from "./accounts/customer-header.ts";
export * from "./accounts/device.ts";
export * from "./accounts/key.ts";
export * from "./accounts/member.ts";
export * from "./accounts/member-roles.ts";
export * from "./accounts/oauth.ts";
export * from "./accounts/personal-data.ts";
export * from "./accounts/pricing.ts";
export * from "./accounts/token.ts";
export * from "./accounts/user.ts";
export * from "./backup.ts";
export * from "./billing/dispute.ts";
export * from "./billing/ledger.ts";
export * from "./billing/payment.ts";
export * from "./billing/reconciliation.ts";
export * from "./billing/spending.ts";
export * from "./billing/statement.ts";
export * from "./billing/usage.ts";
export * from "./billing/usage-fields.ts";
export * from "./billing/wallet.ts";
export * from "./compatibility/fal.ts";
export * from "./compatibility/openai.ts";
export * from "./compatibility/replicate.ts";
export * from "./compatibility/responses.ts";
export * from "./doctor.ts";
export * from "./errors/capstan-error.ts";
export * from "./errors/codes.ts";
export * from "./errors/nearest-name.ts";
export * from "./errors/parse-input.ts";
export * from "./errors/reply.ts";
export * from "./fields.ts";
export * from "./generations/file.ts";
export * from "./generations/generation.ts";
export * from "./generations/inspection.ts";
export * from "./generations/moderation.ts";
export * from "./generations/status.ts";
export {
  ImageFormat,
  ImageInput,
  ImageJobInput,
  ImageMode,
  ImagePlan,
  ImageWork,
  ResolvedImageInput,
} from "./kinds/image.ts";
export { GenerationInput, Kind, LeasedJob, Mode, Unit, type Work } from "./kinds/index.ts";
export { InputFile } from "./kinds/kind.ts";
export { MAX_SEED, RESOLUTIONS } from "./kinds/picture.ts";
export {
  ChatInput,
  CompletionInput,
  EmbeddingInput,
  InlineImage,
  JsonSchema,
  TEXT_INPUTS,
  type TextInput,
  TextMode,
  TextPlan,
  TextWork,
} from "./kinds/text.ts";
export * from "./kinds/text-reply.ts";
export {
  type InputName,
  JobInput,
  LoraName,
  RenderPlan,
  ResolvedVideoInput,
  VideoInput,
  VideoMode,
  VideoWork,
} from "./kinds/video.ts";
export * from "./limits.ts";
export * from "./mail.ts";
export * from "./market/model.ts";
export * from "./market/queues.ts";
export * from "./market/standing.ts";
export * from "./money/amounts.ts";
export * from "./money/usd.ts";
export * from "./operator.ts";
export * from "./policy/policy.ts";
export * from "./policy/routing.ts";
export * from "./queue/inspection.ts";
export * from "./queue/lease.ts";
export * from "./queue/poll.ts";
export * from "./queue/poll-headers.ts";
export * from "./settings.ts";
export * from "./webhook.ts";
