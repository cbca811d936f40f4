export {
  findAlias,
  findModel,
  findVideoModel,
  isCommunityId,
  modelNamed,
  NO_OWNER,
  normalizeId,
  noSuchModel,
} from "./find.ts";
export { FLUX_SCHNELL_MODEL, type ImageSpec, TEST_IMAGE_MODEL } from "./kinds/image/models.ts";
export { planImage } from "./kinds/image/plan.ts";
export { type JobSpec, MODELS, type ModelSpec } from "./kinds/index.ts";
export type { PlannedWork } from "./kinds/kind.ts";
export { TOKENS_PER_UNIT } from "./kinds/text/index.ts";
export { byteLength, planText, promptTexts } from "./kinds/text/plan.ts";
export { savedTokens, TOKEN_CONTEXT_CHARACTERS } from "./kinds/text/token-bound.ts";
export {
  type ClipDemand,
  type Clips,
  cutToFit,
  MIN_CUT_FRAMES,
  measureClipDemand,
} from "./kinds/video/cutting.ts";
export {
  frameTokens,
  latentFrames,
  latentTokens,
  maxClipFrames,
  OVERLAP_FRAMES,
} from "./kinds/video/latent-tokens.ts";
export { inferVideoMode } from "./kinds/video/mode.ts";
export { GRID_FRAMES, TEST_VIDEO_MODEL, TWO_STAGE_GRID_PIXELS, VIDEO_MODELS } from "./kinds/video/models.ts";
export { type PlannedVideo, planVideo } from "./kinds/video/plan.ts";
export type { VideoSpec } from "./kinds/video/spec.ts";
export { CHAINED_MODES, longestClipFrames } from "./kinds/video/timeline.ts";
export { POOLS, type Pool } from "./listing/listing.ts";
export { costMicros, FREE, inputShare, isWithin, type Price, priceRank } from "./listing/price.ts";
export { MODEL_ALIASES, type ModelAlias } from "./model-aliases.ts";
export { inputJsonSchema, planFor, wrongKind } from "./plan.ts";
export type { PlanFacts } from "./planning/facts.ts";
export { roundUp, type Size } from "./planning/size.ts";
export { inUsd, parsePrice } from "./usd-prices.ts";
