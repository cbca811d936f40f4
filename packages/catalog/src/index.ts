export { findModel, POOLS } from "./find.ts";
export { inputSchemaOf } from "./input-schema.ts";
export { modeOf } from "./mode.ts";
export { MODELS, TEST_VIDEO_MODEL } from "./models.ts";
export { type PlanFacts, type PlannedVideo, planVideo } from "./plan.ts";
export { costMicros } from "./price.ts";
export type { Size } from "./size.ts";
export type { DiffusersWeights, ModelSpec, Pool } from "./spec.ts";
export { longestClipFrames, roundUp } from "./timeline.ts";
