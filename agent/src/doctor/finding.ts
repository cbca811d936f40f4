/** The outcome of one check. Whatever is not `ok` says how to fix it. */
export type Finding = {
  check: "gateway" | "key" | "ffmpeg" | "gpu" | "configuration" | "runtime" | "clip";
  /** The slot's name, where the check is of one runtime. */
  runtime?: string;
  message: string;
} & ({ status: "ok"; path?: string } | { status: "warning" | "failed"; fix: string });
