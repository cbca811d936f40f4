import type { GenerationStatus } from "./generation.ts";

export const hasEnded = (status: GenerationStatus): boolean => status !== "queued" && status !== "running";
