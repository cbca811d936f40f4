export { Agent, type AgentOptions } from "./agent.ts";
export type { AgentEvent } from "./events.ts";
export { OptionError, RenderError, RuntimeDownError, runtimeFailure } from "./failure.ts";
export { ffmpegPath, hasCurrentFfmpeg } from "./ffmpeg.ts";
export * from "./runtime.ts";
export { TestVideoRuntime } from "./runtimes/test-video/runtime.ts";
