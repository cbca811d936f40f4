export { findModel, POOLS } from "./find.ts";
export { inputSchemaOf } from "./input-schema.ts";
export { MODELS, TEST_VIDEO_MODEL } from "./models.ts";
export { type PlannedVideo, planVideo } from "./plan.ts";
export { costMicros } from "./price.ts";
export type { Size } from "./size.ts";
export type { DiffusersWeights, ModelSpec, Pool } from "./spec.ts";
