export { Agent, type AgentOptions } from "./agent.ts";
export type { AgentEvent } from "./events.ts";
export { ffmpegPath } from "./ffmpeg.ts";
export {
  type Capability,
  type Render,
  type RenderContext,
  RenderError,
  type RenderJob,
  type Runtime,
} from "./runtime.ts";
export { type LtxOptions, LtxRuntime } from "./runtimes/ltx/runtime.ts";
export { TestVideoRuntime } from "./runtimes/test-video/runtime.ts";
