import type { Unit, UnitPrice } from "@capstan/protocol";

export interface Measurement {
  model: string;
  /** What was made, in words. */
  job: string;
  /** How long the runtime was busy with it. */
  seconds: number;
  units: number;
  unit: Unit;
  seconds_per_unit: number;
  price_usd: UnitPrice;
  /** Null if the gateway did not say. The earnings are then before the fee. */
  fee_percent: number | null;
  /** With a full queue. */
  earnings_usd_per_hour: number;
}

/** The outcome of one check. Whatever is not `ok` says how to fix it. */
export type Finding = {
  check:
    | "configuration"
    | "proxy"
    | "gateway"
    | "key"
    | "ffmpeg"
    | "disk"
    | "runtime"
    | "clip"
    | "speed"
    | "gpu"
    | "upload";
  /** The slot's name, where the check is of one runtime. */
  runtime?: string;
  message: string;
  measurement?: Measurement;
} & ({ status: "ok"; path?: string } | { status: "warning" | "failed"; fix: string });
